#include "sites/attribution.h"

#include <dlfcn.h>

#include "os/threads/no_stop.h"
#include "os/unwind/stack_probe.h"
#include "sites/roles.h"

namespace msgc::sites {
namespace {

// xmalloc, g_malloc and their like check the result and return it, which takes little code.
constexpr size_t kLargestWrapper = 160;
constexpr unsigned kMaxWrappers = 2;
constexpr unsigned kMaxFrames = 32;

constexpr Address mix(Address key) { return key * 0x9e3779b97f4a7c15 >> 17; }

// The page that held the last return address is there. Whether another is, the tables cannot say.
MSGC_INLINE bool can_step(os::FrameRule rule, const arch::Frame& frame) {
  const Address end = rule.end_of(frame), last_word = end - sizeof(Address);
  const Address known = frame.stack_pointer - sizeof(Address);
  return (last_word ^ known) >> os::kLeastPageBits == 0 ||
         os::stack_has(end - rule.bytes_read(), last_word);
}

// A module that is loaded again where it was has the same sites. Another module there does not.
Address key_in_module(Address key, std::string_view path) {
  for (const char letter : path) key = mix(key + letter);
  return key | Address{1} << 63;
}

}  // namespace

// A site, or else the rule of a frame that is stepped over.
class Attribution::Value {
 public:
  explicit Value(uint32_t bits) : bits_(bits) {}
  static std::optional<Value> of_rule(os::FrameRule rule, bool is_wrapper) {
    // Registers are saved right below the return address.
    const uint32_t saved = rule.saved_frame_pointer == 0 ? 0 : rule.saved_frame_pointer - 1;
    if (rule.size > kSizeMask || saved > kSavedMask || rule.saved_frame_pointer == 1) return {};
    return Value(kIsRule | (is_wrapper ? kIsWrapper : 0) |
                 (rule.from_frame_pointer ? kFromFramePointer : 0) | saved << kSavedShift |
                 rule.size);
  }

  uint32_t bits() const { return bits_; }
  bool is_site() const { return (bits_ & kIsRule) == 0; }
  bool is_wrapper() const { return (bits_ & kIsWrapper) != 0; }
  os::FrameRule rule() const {
    const uint32_t saved = bits_ >> kSavedShift & kSavedMask;
    return {bits_ & kSizeMask, (bits_ & kFromFramePointer) != 0, saved == 0 ? 0 : saved + 1};
  }

 private:
  static constexpr uint32_t kIsRule = 1 << 16;
  static constexpr uint32_t kIsWrapper = 1 << 15;
  static constexpr uint32_t kFromFramePointer = 1 << 14;
  static constexpr unsigned kSavedShift = 11;
  static constexpr uint32_t kSavedMask = 7;
  static constexpr uint32_t kSizeMask = (1 << kSavedShift) - 1;

  uint32_t bits_;
};

// The wrappers that a walk has come through.
struct Attribution::Trail {
  Address salt = 0;
  Address innermost = 0;
  unsigned wrappers = 0;
};

bool Attribution::make_cache() {
  const os::NoStop no_stop;
  auto* const made = static_cast<uint64_t*>(os::allocate_metadata(kCacheSize * sizeof *cache_));
  if (made == nullptr) return false;
  if (!__sync_bool_compare_and_swap(&cache_, nullptr, made))
    os::free_metadata(made, kCacheSize * sizeof *cache_);
  return true;
}

SiteId Attribution::find(Sites& sites, Address return_address, Address stack_pointer,
                         Address frame_pointer) {
  arch::Frame frame{return_address, stack_pointer, frame_pointer};
  Trail trail;
  for (unsigned depth = 0; depth < kMaxFrames; ++depth) {
    const Address key = frame.return_address ^ trail.salt;
    uint64_t entry = load_relaxed(cache_[key % kCacheSize]);
    if (entry >> kValueBits != key) [[unlikely]]
      entry = find_entry(sites, frame.return_address, trail);
    const Value value(entry % (1 << kValueBits));
    if (value.is_site()) return static_cast<SiteId>(value.bits());
    if (value.is_wrapper()) {
      if (trail.wrappers++ == 0) trail.innermost = frame.return_address;
      trail.salt = mix(key);
    }
    if (!can_step(value.rule(), frame) || !value.rule().step(frame)) break;
  }
  return kNoSite;
}

// A key that is pushed out of its place moves next door, so two can share one for good.
[[gnu::noinline]] uint64_t Attribution::find_entry(Sites& sites, Address return_address,
                                                   Trail trail) {
  const Address key = return_address ^ trail.salt;
  uint64_t& first = cache_[key % kCacheSize];
  uint64_t& second = cache_[key % kCacheSize ^ 1];
  if (const uint64_t entry = load_relaxed(second); entry >> kValueBits == key) return entry;
  const uint64_t entry = key << kValueBits | learn(sites, return_address, trail).bits();
  if (const uint64_t old = load_relaxed(first)) store_relaxed(second, old);
  store_relaxed(first, entry);
  return entry;
}

Attribution::Value Attribution::learn(Sites& sites, Address return_address, const Trail& trail) {
  const Address call = return_address - 1;
  Address key = return_address ^ trail.salt;
  Role role = Role::ordinary;
  if (dl_find_object found; _dl_find_object(pointer_to(call), &found) == 0) {
    const link_map& module = *found.dlfo_link_map;
    role = role_of(os::Module(module));
    if (role == Role::kept) return Value(kKeptSite);
    // Wrappers multiply the sites, so they are no longer looked through once room is short.
    const bool may_be_wrapper = role == Role::ordinary && trail.wrappers < kMaxWrappers &&
                                sites.end() < kMaxSites - kMaxSites / 4;
    if (role == Role::runtime || may_be_wrapper) {
      const auto shape = os::find_function_shape(call, found.dlfo_eh_frame);
      if (shape && (role == Role::runtime || shape->code_bytes <= kLargestWrapper)) {
        if (const auto value = Value::of_rule(shape->rule, may_be_wrapper)) return *value;
      }
    }
    key = key_in_module(key, module.l_name);
  }
  const bool direct = trail.wrappers == 0;
  const SiteId id = sites.find_or_add(key, direct ? return_address : trail.innermost,
                                      direct && role == Role::linked);
  if (id != kNoSite && !direct) store_relaxed(sites[id].caller, return_address);
  return Value(id);
}

void Attribution::forget() {
  uint64_t* const cache = __atomic_load_n(&cache_, __ATOMIC_ACQUIRE);
  for (size_t index = 0; cache != nullptr && index < kCacheSize; ++index) {
    if (load_relaxed(cache[index]) != 0) store_relaxed(cache[index], 0);
  }
}

}  // namespace msgc::sites

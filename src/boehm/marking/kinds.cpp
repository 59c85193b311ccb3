#include "boehm/marking/kinds.h"

#include <algorithm>

#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/exclusive.h"
#include "os/memory/metadata.h"

namespace msgc::boehm {

constinit std::array<KindDetails, heap::kMaxKinds> kind_details{};

namespace {

constexpr std::array kBuiltIn{kAtomic, kNormal, kUncollectable, kAtomicUncollectable};
constexpr int kNumberLag = heap::kBuiltInKinds - kBuiltIn.size();
constexpr size_t kFreeLists = 129;  // one for each multiple of 16 bytes up to 2 KiB

constinit int kind_count = kBuiltIn.size();

heap::Contents contents_for(Descriptor descriptor, bool adds_size) {
  if (descriptor != 0) return heap::Contents::custom;
  return adds_size ? heap::Contents::pointers : heap::Contents::pointer_free;
}

}  // namespace

heap::Kind new_kind(Descriptor descriptor, bool adds_size, bool cleared, const char* function) {
  initialize();
  const collector::Exclusive exclusive;
  const heap::Contents contents = contents_for(descriptor, adds_size);
  // A mark procedure must never see what an earlier object left behind.
  const std::optional<heap::Kind> kind = heap::define_kind(
      {.contents = contents, .cleared = cleared || contents != heap::Contents::pointer_free});
  if (!kind) fail(function, "too many kinds");
  kind_details[*kind] = {.descriptor = descriptor, .adds_size = adds_size};
  store_relaxed(kind_count, number_of(*kind) + 1);
  return *kind;
}

heap::Kind kind_numbered(int number, const char* function) {
  if (number < 0 || number >= load_relaxed(kind_count)) fail(function, "there is no such kind");
  return number < std::ssize(kBuiltIn) ? kBuiltIn[number] : number + kNumberLag;
}

int number_of(heap::Kind kind) {
  if (kind >= heap::kBuiltInKinds) return kind - kNumberLag;
  return static_cast<int>(std::ranges::find(kBuiltIn, kind) - kBuiltIn.begin());
}

void clear_free_lists() {
  for (const KindDetails& details : kind_details) {
    if (details.free_lists != nullptr) std::fill_n(details.free_lists, kFreeLists, nullptr);
  }
}

heap::Kind LazyKind::define_once(heap::Kind (*define)()) {
  initialize();
  const collector::Exclusive exclusive;
  if (kind_ == heap::kMallocKind) kind_ = define();
  return kind_;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM void** GC_new_free_list() {
  initialize();
  const collector::Exclusive exclusive;
  void* const lists = os::allocate_metadata(kFreeLists * sizeof(void*));
  if (lists == nullptr) fail(__func__, "out of memory");
  return static_cast<void**>(lists);
}

MSGC_BOEHM unsigned GC_new_kind(void** free_lists, Descriptor descriptor, int adds_size,
                                int cleared) {
  initialize();
  const collector::Exclusive exclusive;
  const heap::Kind kind = new_kind(descriptor, adds_size != 0, cleared != 0, __func__);
  kind_details[kind].free_lists = free_lists;
  return number_of(kind);
}

// The collector's lock is recursive.
MSGC_BOEHM void** GC_new_free_list_inner() { return GC_new_free_list(); }
MSGC_BOEHM unsigned GC_new_kind_inner(void** free_lists, Descriptor descriptor, int adds_size,
                                      int cleared) {
  return GC_new_kind(free_lists, descriptor, adds_size, cleared);
}

MSGC_BOEHM int GC_get_kind_and_size(const void* pointer, size_t* size) {
  const heap::Object object = heap::find_object(address_of(pointer));
  if (!object) fail(__func__, "the pointer is not to an object");
  if (size != nullptr) *size = object.size;
  return number_of(object.kind);
}

MSGC_BOEHM void GC_register_describe_type_fn(int kind, void (*describe)(void*, char*)) {
  const collector::Exclusive exclusive;
  kind_details[kind_numbered(kind, __func__)].describe = describe;
}

// Allocation sites, and what is known of each.
//
// A site is an instruction that calls the allocator, together with the calls that led to it if it
// is in a small wrapper. The sites that share that innermost instruction are a family. An object's
// tag in the heap is its site's number. One that was allocated before sites were recorded has no
// tag, and counts for the untagged site of its size class.
#pragma once

#include <array>

#include "heap/tags.h"
#include "os/memory/address_map.h"
#include "os/threads/lock.h"

namespace msgc::sites {

using SiteId = uint16_t;
inline constexpr SiteId kNoSite = 0;
inline constexpr size_t kMaxSites = 1 << 15;
// The tag's last bit: the object stays for good, to show whether its site uses what it has lost.
inline constexpr uint16_t kWitness = kMaxSites;

enum class Standing : uint8_t {
  innocent,  // what it has lost is kept
  leaking,   // what it loses is reclaimed, but for its witnesses
  trusted,   // it was written for a collector, and needs no evidence
  hiding,    // it has used what it lost, or has its addresses, and is protected for good
};

// How an amount has gone from look to look.
struct Trend {
  size_t high = 0;
  unsigned rises = 0;       // the looks at which the high was beaten
  unsigned flat_looks = 0;  // the looks since the latest of those

  void note(size_t bytes) {
    flat_looks = bytes > high ? 0 : flat_looks + 1;
    if (flat_looks == 0) high = bytes, ++rises;
  }
  bool has_risen(unsigned times) const { return flat_looks == 0 && rises >= times; }
  bool has_risen_lately() const { return flat_looks <= 1 && rises != 0; }
};

// What a site had lost at the judge's last look.
struct Losses {
  size_t own = 0;        // the bytes that it asked for, in its unreachable objects
  size_t own_slots = 0;  // the bytes that those take
  size_t held = 0;       // the bytes of other sites' garbage that they keep
  size_t witnesses = 0;
  Trend own_trend;
  Trend total_trend;
  // From the last search for coded addresses.
  size_t cleared_up_to = 0;
  bool is_coded = false;
  // Once it is leaking.
  size_t witness_quota = 0;
  bool past_allowance = false;

  size_t total() const { return own + held; }
};

struct Site {
  Address family = 0;
  Address caller = 0;  // where the outermost of its wrappers returns to, if it has any
  std::atomic<Standing> standing{Standing::innocent};
  std::atomic<bool> has_slack{false};  // some of its slots are up to twice what it asked for
  Losses losses;                       // the judge's alone
};

class Sites : Pinned {
 public:
  // For objects that the program has handed to the collector, whoever allocated them.
  static constexpr SiteId kEntrusted = heap::kClassCount + 2;
  // An untagged site with no objects. It is charged with what only the words below stack pointers
  // hold.
  static constexpr SiteId kDeadStacks = kEntrusted - 1;
  static bool is_untagged(SiteId id) { return id < kEntrusted; }
  static SiteId id_for(uint16_t tag, heap::Unit unit) {
    if (!heap::kind_traits[unit.kind].tagged) return kEntrusted;
    const SiteId id = tag % kMaxSites;
    return id != kNoSite ? id : 1 + unit.size_class;
  }
  static SiteId id_of(const heap::Object& object) {
    return id_for(heap::tag_of(object), heap::unit_at(object.begin));
  }

  // Makes the untagged sites. Returns false if there is no memory for them.
  bool start();
  // The site with this key, which is made if it is new. kNoSite if there is no room for it.
  SiteId find_or_add(Address key, Address family, bool trusted);

  // These need no lock. Sites are never removed.
  size_t end() const { return end_.load(std::memory_order_acquire); }
  Site& operator[](SiteId id) const { return chunks_[id / kChunkSize][id % kChunkSize]; }

  // The program has used an object of this site's that was found unreachable. This protects the
  // site, and those of its family that are not leaking. Returns whether that is news.
  bool protect(SiteId id);
  // For an innocent site whose coded addresses have been found. That says nothing of its family.
  void protect_alone(Site& site);
  size_t protected_count() const { return protected_count_; }
  // Counts the calls of protect that were news.
  size_t revision() const { return revision_; }

 private:
  static constexpr size_t kChunkSize = 128;
  static_assert(kEntrusted < kChunkSize);

  bool make_room();

  os::Lock lock_{os::Rank::sites};
  std::array<Site*, kMaxSites / kChunkSize> chunks_{};
  std::atomic<size_t> end_{0};
  os::AddressMap<SiteId> by_key_;
  os::AddressMap<bool> hiding_families_;
  std::atomic<size_t> protected_count_{0};
  std::atomic<size_t> revision_{0};
};

}  // namespace msgc::sites

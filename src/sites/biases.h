// Finding blocks that are kept by pointers before their start, as arrays indexed from 1 are.
//
// Such a word looks like a pointer into whatever lies before the block, and a leak beside live
// blocks of its size has those as well. They differ where the layout is irregular, as at the first
// slot of a unit. A pointer into a neighbour keeps its offset in that neighbour, while a biased one
// keeps its distance from its own block, wherever that makes it land.
#pragma once

#include <span>

#include "heap/lookup.h"
#include "os/memory/address_map.h"
#include "os/memory/array.h"

namespace msgc::sites {

// The functions that return a bool return false if memory has run out.
class Biases : Pinned {
 public:
  ~Biases();

  // First for each lost object, and then for the first object of each block, lost or not.
  bool add_lost(uint32_t site, const heap::Object& object);
  void add_first(uint32_t site, const heap::Object& object);
  bool end_sampling();

  // Then for each live word that points near the heap. It lies among `bytes`, which are a copy of
  // some of the block that starts at `holder`, or of a root.
  bool add_pointer(const Address* word, Range bytes, Address holder);

  // Visits each site, perhaps more than once, with a number of lost objects that have a bias.
  void for_each_finding(FunctionRef<void(uint32_t site, size_t objects)> visit);

 private:
  class Sample {
   public:
    void offer(Address object);
    size_t offered() const { return offered_; }
    std::span<const Address> objects() const {
      return {objects_.data(), std::min(offered_, objects_.size())};
    }

   private:
    std::array<Address, 16> objects_{};
    size_t offered_ = 0;
  };

  // One site's objects of one size class.
  struct Peers {
    Sample lost;
    Sample firsts;
  };

  void sort_words();
  bool has_word(Address word) const;
  bool fits(const Peers& peers, Address bias) const;
  bool has_fixed_bias(const Peers& peers) const;
  bool has_bias_of_own_size(const Peers& peers) const;

  os::AddressMap<Peers> peers_;
  os::AddressMap<bool> watched_units_;  // where the sampled objects' pointers could land
  os::ScopedArray<Address> words_;      // that land there
  size_t sorted_words_ = 0;
};

}  // namespace msgc::sites

// Deciding which unreachable objects to reclaim, when nobody asked for the collection.
//
// The sweep of such a cycle keeps every unreachable object, and notes it. The judge then takes a
// look at those, which it can do beside the program:
//
//  1. It adds up what each site has lost, and compares each object with its checksum from the last
//     look. One that has changed is in use, which protects its site.
//  2. It passes the verdicts. Some of them depend on the next step, which is then repeated. A
//     conviction may first need a search of live memory for coded addresses.
//  3. It holds the objects of sites that are neither leaking nor trusted, and all that they reach.
//     It also holds the witnesses of the other sites, and what lies a few steps from those: the
//     first nodes of a leaked queue point to all the later ones. The words below stack pointers
//     count as one more site's objects.
//  4. It reclaims what was not held at this look or at the last.
//
// The mark bits, which the sweep has cleared, say what is held.
#pragma once

#include <optional>
#include <span>

#include "os/memory/array.h"
#include "sites/clearance.h"
#include "sites/group.h"
#include "trace/pointers/noise.h"
#include "trace/pointers/shape.h"

namespace msgc::sites {

class Judge : Pinned {
 public:
  struct Result {
    size_t reclaimed_bytes = 0;
    size_t held_bytes = 0;
    size_t untagged_bytes = 0;  // in objects with no site, and in what those hold
  };

  Judge(Sites& sites, Clearance& clearance, const trace::PointerShape& shape,
        std::span<const Address> dead_stack_words)
      : sites_(sites), clearance_(clearance), shape_(shape), dead_stack_words_(dead_stack_words) {}

  // No marker is running, and the unreachable objects can be read. An allocation of
  // `refused_size` fails unless this makes room.
  Result look(size_t live_bytes, std::optional<size_t> refused_size);

 private:
  void for_each_group(auto&& visit);
  bool has_changed(const Group& group);
  void examine();
  void drop_holds();
  void hold_innocent(const Group& group);
  void hold_innocent();
  void hold_witnesses();
  void hold(const Group& group, auto&& on_held);
  void hold_target(Address word, Address place, auto&& on_held);
  void hold_children(Range bytes, auto&& on_held);
  void hold_children_of(Address object, auto&& on_held);
  size_t reclaim();

  Sites& sites_;
  Clearance& clearance_;
  const trace::PointerShape shape_;
  const std::span<const Address> dead_stack_words_;
  trace::Strays strays_;
  os::ScopedArray<heap::Unit> blocks_;  // with unreachable objects
  os::ScopedArray<Address> unscanned_;  // held objects
  bool complete_ = true;                // no table has failed to grow
  size_t held_bytes_ = 0;
  size_t revision_ = 0;  // of the sites, when holding began
};

// Makes every object wait for two more looks. For when a site has been protected.
void forget_looks();

}  // namespace msgc::sites

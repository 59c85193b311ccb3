#include "boehm/finalization/finalizer_pacing.h"
#include "boehm/runtime/preferences.h"

#include <fcntl.h>
#include <sys/resource.h>

#include <algorithm>

#include "boehm/runtime/pacing.h"
#include "collector/finalization/finalizers.h"
#include "os/syscall.h"

namespace msgc::boehm {
namespace {

constexpr size_t kCheckEvery = 64;

constinit Word bytes_per_finalizer = 10000;  // any fewer is dense
constinit size_t new_finalizers = 0;
constinit uint64_t allocated_before = 0;
constinit size_t survivors = 0;  // the finalizers that the last collection left registered
// Doubles while collections for the sake of descriptors free none.
constinit size_t descriptor_patience = 1;
constinit bool wanted_descriptors = false;

// The kernel hands out the lowest free descriptor, so some near the limit are open only if those
// below them were. Asking about them disturbs nothing.
bool descriptors_are_scarce() {
  rlimit limit{};
  if (os::failed(os::syscall(SYS_prlimit64, 0, RLIMIT_NOFILE, nullptr, &limit))) return false;
  const rlim_t count = std::min<rlim_t>(limit.rlim_cur, INT32_MAX);
  const rlim_t margin = std::min(std::max<rlim_t>(count / 4, 4 * kCheckEvery), count / 2);
  return std::ranges::none_of(std::array{0, 1, 2}, [&](int step) {
    return os::failed(os::syscall(SYS_fcntl, count - margin - step, F_GETFD));
  });
}

// How many new finalizers pay for a collection. The part that follows the heap's size levels off,
// so that few wait even in a large one. Those that live on cost a visit each time.
size_t fewest_worth_a_collection() {
  constexpr size_t kFewest = 256;
  constexpr size_t kPlateau = 12000;
  const size_t cost = marking_cost();
  return std::max({std::clamp(cost / 512, kFewest, kPlateau), cost / (16 * kKiB), survivors / 2});
}

bool are_dense_and_fill_the_heap() {
  if (new_finalizers < fewest_worth_a_collection()) return false;
  const size_t allocated = heap::total_allocated_bytes() - allocated_before;
  // A little early, or each collection would come a little later than the last.
  const size_t room = room_without_growing() / 8 * 7;
  return allocated / new_finalizers < load_relaxed(bytes_per_finalizer) && allocated >= room;
}

}  // namespace

bool count_new_finalizer() {
  if (++new_finalizers % kCheckEvery != 0 || preferences.manual) {
    return false;
  }
  if (new_finalizers % (kCheckEvery * descriptor_patience) == 0) {
    const bool wanted_before = std::exchange(wanted_descriptors, descriptors_are_scarce());
    descriptor_patience = wanted_before && wanted_descriptors ? 2 * descriptor_patience : 1;
    if (wanted_descriptors) return true;
  }
  return are_dense_and_fill_the_heap();
}

void restart_finalizer_count() {
  survivors = collector::count_finalizers();
  new_finalizers = 0;
  allocated_before = heap::total_allocated_bytes();
}

}  // namespace msgc::boehm

MSGC_BOEHM_ACCESSORS(allocd_bytes_per_finalizer, msgc::boehm::bytes_per_finalizer);

#include "policy/deadline.h"

#include <algorithm>

namespace msgc::policy {

Deadline::Deadline(const Settings& settings, const Pacer& pacer, Usage start,
                   std::optional<size_t> room)
    : start_(start), headroom_(pacer.headroom()) {
  // Growth with live data is no reason to hurry.
  const size_t leeway = pacer.expects_garbage() ? headroom_ / 8 : headroom_ / 2;
  goal_ =
      std::max(std::min(pacer.goal(), start.heap_bytes + headroom_ / 2), start.heap_bytes + leeway);

  // Evidence takes several cycles to gather, and they all have to fit in the room.
  if (room) ceiling_ = start.heap_bytes + *room / 4;
  if (settings.max_heap != 0)
    room = std::min(room.value_or(SIZE_MAX), excess(settings.max_heap, start.heap_bytes));
  if (room && settings.needs_evidence) ceiling_ = start.heap_bytes + *room / 16;
  if (room) halfway_ = start.heap_bytes + *room / 2;
}

// What goes into free slots during a cycle counts as growth. If it is lost, it stays for several
// cycles, and the heap has to grow by as much meanwhile.
size_t Deadline::with_filled_slots(Usage now) const {
  const size_t filled = excess(now.handed_out, start_.handed_out);
  return filled == 0 ? now.heap_bytes : std::max(now.heap_bytes, start_.heap_bytes + filled);
}

Urgency Deadline::urgency(Usage now, size_t wanted, bool is_marking) const {
  // A request may be freed again at once, so a large one hastens a pause only near a limit. There
  // it needs the blocks that were freed during the cycle.
  const size_t large = headroom_ / 4;
  if (wanted > large && now.heap_bytes + wanted > halfway_) return Urgency::finish;
  now.heap_bytes += is_marking ? std::min(wanted, large) : wanted;

  const size_t size = with_filled_slots(now);
  if (size > ceiling_) return Urgency::finish;
  if (size <= goal_) return Urgency::none;
  // Once the marks are complete, hurrying stops no other thread.
  return size - goal_ > (is_marking ? headroom_ : large) ? Urgency::finish : Urgency::assist;
}

uint64_t Deadline::assist_time(const Settings& settings, Usage now, size_t wanted) const {
  const uint64_t ns_per_byte = 2 + 32 * excess(with_filled_slots(now), goal_) / (headroom_ + 1);
  return std::min(wanted * ns_per_byte, settings.max_pause_ns / 2);
}

size_t concurrent_lead(const Settings& settings, const Pacer& pacer, size_t growth) {
  if (growth == 0 && settings.concurrent != os::Concurrency::always) return 0;
  return std::clamp(growth + growth / 8, pacer.headroom() / 8, pacer.headroom() / 2);
}

}  // namespace msgc::policy

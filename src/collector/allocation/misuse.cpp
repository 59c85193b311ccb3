#include "collector/allocation/misuse.h"

#include "base/text.h"
#include "heap/lookup.h"
#include "heap/thread_cache.h"
#include "os/diagnostics.h"

namespace msgc::collector {
namespace {

Text call_text(const char* function, Address pointer) {
  return Text() << function << "(" << Hex{pointer} << "): ";
}

void warn_of_hiding(Address pointer, const char* function, std::string_view fate) {
  if (os::options().keep_leaks) return;  // nothing was going to be reclaimed
  os::warn((call_text(function, pointer)
            << "this block was " << fate
            << ", so the program hides pointers; reclaiming has stopped"
            << " (MSGC_OPTIONS=leaks=keep is safe for any program)")
               .view());
}

}  // namespace

void report_interior_pointer(Address pointer, const heap::Object& slot, const char* function) {
  os::fatal((call_text(function, pointer)
             << "invalid pointer: it is in the middle of the block at " << Hex{slot.begin})
                .view());
}

void report_double_free(Address pointer, const char* function) {
  os::fatal((call_text(function, pointer) << "double free: the block is already free").view());
}

void report_free_slot(Collector& collector, Address pointer, const char* function) {
  const bool has_stamp =
      heap::unit_at(pointer).block != 0 && heap::stamp_of(pointer_to(pointer)) == heap::kFreedStamp;
  if (!collector.tally().has_reclaimed_anything() || heap::this_thread.last_freed == ~pointer ||
      has_stamp)
    report_double_free(pointer, function);
  if (collector.settings().may_hide_pointers && heap::stop_reclaiming()) {
    warn_of_hiding(pointer, function, "freed twice, or else reclaimed as unreachable");
  }
}

void notice_if_unreachable(Collector& collector, const heap::Object& object, const char* function) {
  const policy::Settings& settings = collector.settings();
  bool first = false;
  const auto stop = [&] {
    first = settings.may_hide_pointers && !settings.needs_evidence && heap::stop_reclaiming();
  };
  if (!heap::take_unreachable_note(object, stop)) return;
  const int saved_errno = errno;
  if (settings.needs_evidence) collector.evidence().note_use(sites::Sites::id_of(object));
  if (first) warn_of_hiding(object.begin, function, "found unreachable");
  collector.observers().for_each([&](Observer& observer) { observer.on_hidden_pointer(object); });
  errno = saved_errno;
}

}  // namespace msgc::collector

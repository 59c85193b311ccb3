// Scanning the program's large mappings beside it, while the kernel tracks which pages it writes.
//
// A pause offers each such mapping. If it is new, the helper later tracks it and scans it, and that
// pause cannot be the last. From then on a page is scanned again only when it has been written. A
// mapping that has been replaced or moved is no longer tracked, and so counts as new.
#pragma once

#include "collector/helper.h"
#include "os/memory/write_tracker.h"
#include "trace/marking.h"

namespace msgc::collector {

class TrackedMappings final : public Deferral, Pinned {
 public:
  explicit TrackedMappings(Marking& marking) : marking_(marking) {}

  // For a pause, which scans new mappings itself until they come to `scans_at_once` bytes.
  void begin_pause(const os::PageMap& page_map, size_t scans_at_once);
  void defer(Range pages, FunctionRef<void(Range)> scan_now) override;
  bool has_unscanned() const { return !wanted_.empty(); }

  // For the helper. Scans the pages that are new or written, and returns their size.
  size_t scan_written(os::WriteTracker& tracker, Marker& marker, const Helper& helper);
  void let_go(os::WriteTracker& tracker);

  // Tracking can split a mapping in two, which mremap cannot cross, and leaves no room for a
  // userfaultfd of the program's. So this ends it for good.
  static void forbid() { forbidden = true; }
  static bool is_forbidden() { return forbidden; }

 private:
  struct Tracked {
    Range pages;
    bool intact;  // every page that is protected has been scanned since
  };

  bool visit_written(Range pages);
  void defer_untracked(Range pages, FunctionRef<void(Range)> scan_now);
  size_t scan(Tracked& tracked, os::WriteTracker& tracker, Marker& marker, const Helper& helper);

  static inline constinit std::atomic<bool> forbidden{false};

  Marking& marking_;
  os::Array<Tracked> tracked_;  // in order, and without overlaps
  os::Array<Range> wanted_;
  bool refused_ = false;  // the kernel would not track one
  const os::PageMap* page_map_ = nullptr;
  size_t scans_at_once_ = 0;
};

}  // namespace msgc::collector

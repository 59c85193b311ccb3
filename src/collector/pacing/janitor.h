// Giving free memory back to the system gradually.
//
// About once a second, memory that has gone unused is released. The slow paths of allocation see to
// that in a small heap. A large one gets a helper thread for as long as there is something to
// release, because a program that has freed much may never take a slow path again.
#pragma once

namespace msgc::collector {

// For the holder of the collector's lock, while no cycle is under way.
void call_janitor();
void dismiss_janitor();
void dismiss_janitor_fully();

// For slow paths, with no lock held. Cheap.
void tidy_now_and_then();

}  // namespace msgc::collector

#include "sites/clearance.h"

#include "os/threads/worker.h"
#include "roots/running.h"
#include "sites/codings.h"

namespace msgc::sites {

bool Clearance::clears(Sites& sites, Site& site) {
  const Losses& losses = site.losses;
  if (losses.total() > losses.cleared_up_to && !std::exchange(has_searched_, true)) search(sites);
  if (losses.is_coded) sites.protect_alone(site);
  return !losses.is_coded &&
         (losses.total() <= losses.cleared_up_to || (has_searched_ && failures_ == 0));
}

void Clearance::search(Sites& sites) {
  // A program that keeps sending the worker away, as by changing its user, has to wait in the end.
  constexpr unsigned kMostFailures = 2;
  const os::Worker* const worker = failures_ < kMostFailures ? os::Worker::current() : nullptr;
  const auto gives_up = [&] { return worker != nullptr && worker->cancelled(); };
  const auto read = [&](roots::Visitor& visitor) {
    return roots::read_running_process(visitor, gives_up);
  };
  const auto site_of = [](const heap::Object& object) -> uint32_t { return Sites::id_of(object); };
  const auto on_finding = [&](uint32_t id, const Coding&) { sites[id].losses.is_coded = true; };

  const size_t end = sites.end();
  for (size_t id = 1; id < end; ++id) sites[id].losses.is_coded = false;
  is_searching_ = true;
  const bool complete = CodingSearch{site_of, read, on_finding}.run();
  is_searching_ = false;
  failures_ = complete ? 0 : failures_ + 1;
  for (size_t id = 1; id < end; ++id) {
    Losses& losses = sites[id].losses;
    if (complete || losses.is_coded)
      losses.cleared_up_to = losses.is_coded ? 0 : 2 * losses.total();
  }
}

}  // namespace msgc::sites

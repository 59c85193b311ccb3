#include "boehm/control/events.h"

#include "boehm/runtime/call_client.h"
#include "boehm/runtime/threads.h"

namespace msgc::boehm {

constinit std::atomic<bool> listener_reviews_marks{false};

namespace {

// libgc's numbers.
struct Pair {
  int begin, end;
};
constexpr std::array<Pair, 5> kStageEvents{{{0, 5}, {1, 2}, {3, 4}, {6, 7}, {8, 9}}};
constexpr Pair kThreadEvents{10, 11};

using CollectionListener = void (*)(int event);
using ThreadListener = void (*)(int event, void* thread);

constinit CollectionListener collection_listener = nullptr;
constinit ThreadListener thread_listener = nullptr;
constinit std::array<bool, kStageEvents.size()> under_way{};

}  // namespace

void begin_stage(Stage stage) {
  const auto index = static_cast<size_t>(stage);
  if (std::exchange(under_way[index], true)) return;
  call_client(load_relaxed(collection_listener), kStageEvents[index].begin);
}

void end_stage(Stage stage) {
  const auto index = static_cast<size_t>(stage);
  if (!std::exchange(under_way[index], false)) return;
  call_client(load_relaxed(collection_listener), kStageEvents[index].end);
}

void drop_stage(Stage stage) { under_way[static_cast<size_t>(stage)] = false; }

void announce_threads(bool stopped) {
  const auto listener = load_relaxed(thread_listener);
  if (listener == nullptr) return;
  for_each_thread([&](const Thread& thread) {
    if (!thread.is_stopped_by_collections() || &thread == current_thread) return;
    call_client(listener, stopped ? kThreadEvents.begin : kThreadEvents.end,
                pointer_to(thread.handle));
  });
}

bool has_event_listener() { return load_relaxed(collection_listener) != nullptr; }

}  // namespace msgc::boehm

MSGC_BOEHM_ACCESSORS(on_collection_event, msgc::boehm::collection_listener);
MSGC_BOEHM_ACCESSORS(on_thread_event, msgc::boehm::thread_listener);

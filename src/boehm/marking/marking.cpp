#include "boehm/marking/marking.h"

#include "boehm/marking/stacks.h"
#include "boehm/runtime/call_client.h"
#include "boehm/runtime/messages.h"
#include "heap/sweep.h"

namespace msgc::boehm {

constinit trace::Tracer* current_tracer = nullptr;
constinit bool in_pause = false;
constinit bool marks_are_complete = false;

namespace {

constexpr size_t kMaxDisplacement = trace::PointerRules::kMaxDisplacement;
constinit std::array<uint64_t, kMaxDisplacement / 64> displacements{1};

constinit const world::StoppedWorld* unscanned_world = nullptr;
constinit Skip thread_skip = Skip::none;
constinit bool owes_push_callback = false;

class IdleTracer final : public trace::Tracer {
 public:
  void visit(Range /*bytes*/, const roots::Origin& /*origin*/) override {}
  void mark(Address /*word*/) override {}
  void mark_field(Address /*word*/) override {}
  void mark_fields(Range /*words*/) override {}
  void mark_children(const heap::Object& /*object*/) override {}
  void drain() override {}
};

// A callback may change the threads' stack bottoms before it calls this.
void push_threads() {
  if (const world::StoppedWorld* world = std::exchange(unscanned_world, nullptr)) {
    thread_skip = scan_threads(*world, *current_tracer);
  }
}

// Returns false if the client has a callback, and this pause has called it already.
bool call_push_callback() {
  const bool owed = std::exchange(owes_push_callback, false);
  const Callback callback = load_relaxed(GC_push_other_roots);
  if (callback == nullptr || callback == push_threads) return true;
  if (owed) call_client(callback);
  return owed;
}

void push(void* begin, void* end, roots::Origin::Kind kind, const char* function) {
  if (current_tracer == nullptr) fail(function, "called outside a push callback or mark procedure");
  const Range words{align_up(address_of(begin), sizeof(Word)),
                    align_down(address_of(end), sizeof(Word))};
  if (begin != nullptr && !words.empty()) current_tracer->visit(words, {.kind = kind, .name = {}});
}

heap::Object object_being_marked(const void* pointer) {
  return in_pause || marks_are_complete ? heap::find_object(address_of(pointer)) : heap::Object{};
}

}  // namespace

bool counts_as_marked(const heap::Object& object) {
  if (heap::is_marked(object) || heap::kind_traits[object.kind].uncollectable) return true;
  return !in_pause && !marks_are_complete && heap::is_swept(heap::tables.blocks[object.block]);
}

trace::PointerRules pointer_rules() {
  return {.displacements = GC_all_interior_pointers != 0 ? nullptr : displacements.data()};
}

void register_displacement(size_t offset, const char* function) {
  if (offset >= kMaxDisplacement) fail(function, "the displacement is not below 4096");
  const collector::Exclusive exclusive;
  displacements[offset / 64] |= uint64_t{1} << offset % 64;
}

void begin_pause() { in_pause = owes_push_callback = true; }

void end_pause() {
  IdleTracer idle;
  const TracerScope scope(idle);
  call_push_callback();
  in_pause = false;
}

Skip push_threads_and_other_roots(const world::StoppedWorld& world) {
  unscanned_world = &world;
  const bool complete = call_push_callback();
  push_threads();
  return complete ? thread_skip : Skip::abandoned;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

Callback GC_push_other_roots = push_threads;
MSGC_BOEHM_ACCESSORS(push_other_roots, GC_push_other_roots);

MSGC_BOEHM void GC_register_displacement(size_t offset) { register_displacement(offset, __func__); }

MSGC_BOEHM void* GC_mark_and_push(void* pointer, void* stack, void* /*limit*/, void** /*field*/) {
  if (current_tracer == nullptr) [[unlikely]]
    fail(__func__, "called outside a mark procedure");
  current_tracer->mark_field(address_of(pointer));
  return stack;
}

MSGC_BOEHM void GC_push_all(void* begin, void* end) {
  push(begin, end, roots::Origin::Kind::added_range, __func__);
}
MSGC_BOEHM void GC_push_conditional(void* begin, void* end, int /*all*/) {
  push(begin, end, roots::Origin::Kind::added_range, __func__);
}
// For stacks, so any interior pointer counts.
MSGC_BOEHM void GC_push_all_eager(void* begin, void* end) {
  push(begin, end, roots::Origin::Kind::stack, __func__);
}

MSGC_BOEHM int GC_is_marked(const void* pointer) {
  const heap::Object object = heap::find_object(address_of(pointer));
  return object && counts_as_marked(object) ? 1 : 0;
}
MSGC_BOEHM void GC_set_mark_bit(const void* pointer) {
  if (const heap::Object object = object_being_marked(pointer)) heap::set_mark(object);
}
MSGC_BOEHM void GC_clear_mark_bit(const void* pointer) {
  if (const heap::Object object = object_being_marked(pointer)) heap::clear_mark(object);
}

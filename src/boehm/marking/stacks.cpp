// A thread's stack runs from its stack pointer to the bottom that the client has declared. That is
// checked before it is read: the thread may be in a signal handler on an alternate stack, or on a
// coroutine's stack that the client has not declared.
#include "boehm/marking/stacks.h"

#include <sys/mman.h>

#include "boehm/runtime/call_client.h"
#include "boehm/runtime/start.h"
#include "os/memory/mappings.h"
#include "os/syscall.h"
#include "roots/registers.h"

namespace msgc::boehm {
namespace {

using roots::Origin;

using Corrector = void (*)(void** stack_pointer, void* thread);
constinit Corrector pointer_corrector = nullptr;

Origin stack_origin(const Thread& thread) {
  return {.kind = Origin::Kind::stack, .thread = thread.id, .name = {}};
}

// False also on kernels before 5.14, which cannot be asked.
bool is_readable(Range bytes) {
  constexpr int kPopulateRead = 22;
  constexpr size_t kLargestCoroutineStack = kGiB;
  const Address first_page = align_down(bytes.begin, 4 * kKiB);
  return bytes.size() <= kLargestCoroutineStack &&
         os::syscall(SYS_madvise, first_page, bytes.end - first_page, kPopulateRead) == 0;
}

// It is not known where the thread left its declared stack, so all of that is scanned. The stack
// that it is on now ends, at the latest, with its mapping or its object.
Skip scan_stray_thread(const Thread& thread, Address pointer, trace::Tracer& tracer) {
  const Address bottom = thread.bottom();
  for (const Address address : {pointer, bottom - 1}) {
    if (const heap::Object object = heap::find_object(address)) {
      tracer.mark(address);
      tracer.visit(object.bytes(), stack_origin(thread));
    }
  }
  return skip_for_error(os::for_each_mapping(false, [&](const os::Mapping& mapping) {
    const Range all = mapping.range;
    if ((mapping.protection & PROT_READ) == 0) return;
    const auto scan = [&](Range part) {
      if (!part.empty()) tracer.visit(part, stack_origin(thread));
    };
    if (all.contains(pointer) && !heap::contains(pointer)) scan({pointer, all.end});
    if (thread.own_stack.contains(bottom - 1)) {
      scan(all.intersect({thread.own_stack.begin, bottom}));
    } else if (all.contains(bottom - 1) && !heap::contains(bottom - 1)) {
      scan({all.begin, bottom});
    }
  }));
}

Skip scan_stack(const Thread& thread, Address pointer, bool on_alternate_stack,
                trace::Tracer& tracer) {
  Range used{align_down(pointer, sizeof(Address)), thread.bottom()};
  const bool at_home = thread.own_stack.contains(pointer);
  const bool declared_home = thread.own_stack.contains(used.end - 1);
  // The frame that was given as the bottom has returned.
  if (at_home && declared_home && used.empty()) used.end = thread.own_stack.end;

  const bool plain = at_home && declared_home;
  if (on_alternate_stack || used.empty() || !(plain || (!declared_home && is_readable(used)))) {
    return scan_stray_thread(thread, used.begin, tracer);
  }
  tracer.mark(pointer);  // a coroutine's stack may be an object
  tracer.visit(used, stack_origin(thread));
  return Skip::none;
}

// A runtime with coroutines may know better where a thread has left its declared stack.
Skip scan_corrected_stack(const Thread& thread, Address pointer, bool on_alternate_stack,
                          trace::Tracer& tracer) {
  void* corrected = pointer_to(pointer);
  call_client(load_relaxed(pointer_corrector), &corrected, pointer_to(thread.handle));
  if (address_of(corrected) == pointer)
    return scan_stack(thread, pointer, on_alternate_stack, tracer);
  const Range used{align_down(address_of(corrected), sizeof(Address)), thread.bottom()};
  if (used.empty()) return Skip::none;
  // It may be the lowest address that the stack could ever have, which need not be mapped.
  if (!is_readable(used)) return scan_stray_thread(thread, used.end - sizeof(Address), tracer);
  tracer.visit(used, stack_origin(thread));
  return Skip::none;
}

// A blocked thread is not stopped, so it leaves that state only under the collector's lock.
Address exchange_blocked_at(Address pointer) {
  const int saved_errno = errno;
  const collector::Exclusive exclusive;
  const Address previous =
      current_thread != nullptr ? std::exchange(current_thread->blocked_at, pointer) : 0;
  errno = saved_errno;
  return previous;
}

[[gnu::noinline]] void* run_blocked(Task task, void* data) {
  const Address outer = exchange_blocked_at(address_of(__builtin_frame_address(0)));
  void* const result = task(data);
  exchange_blocked_at(outer);
  return result;
}

}  // namespace

Skip scan_threads(const world::StoppedWorld& world, trace::Tracer& tracer) {
  Skip skip = Skip::none;
  const auto scan = [&](const Thread& thread, Address pointer, bool on_alternate_stack) {
    if (skip == Skip::none)
      skip = scan_corrected_stack(thread, pointer, on_alternate_stack, tracer);
  };
  for (const world::StoppedThread& stopped : world.threads()) {
    roots::scan_registers(stopped, tracer);
    if (const Thread* thread = find_thread(stopped.thread_pointer)) {
      scan(*thread, stopped.stack_pointer, stopped.on_alternate_stack);
    }
  }
  for_each_thread([&](const Thread& thread) {
    tracer.mark(address_of(thread.result));
    if (thread.state != Thread::State::finished && thread.blocked_at != 0) {
      scan(thread, thread.blocked_at, false);
    }
  });
  return skip;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(sp_corrector, pointer_corrector);

MSGC_BOEHM void* GC_do_blocking(Task task, void* data) {
  __builtin_unwind_init();  // saves the caller's registers in this frame, which is scanned
  void* const result = run_blocked(task, data);
  asm volatile("" : : "r"(data) : "memory");  // no tail call, and `data` stays alive
  return result;
}

MSGC_BOEHM void* GC_call_with_gc_active(Task task, void* data) {
  enter();
  const Address frame = address_of(__builtin_frame_address(0));
  Address blocked_at = 0;
  {
    const collector::Exclusive exclusive;
    if (current_thread->bottom() < frame) current_thread->set_bottom(frame);
    blocked_at = exchange_blocked_at(0);
  }
  void* const result = task(data);
  if (blocked_at != 0) exchange_blocked_at(blocked_at);
  return result;
}

MSGC_BOEHM void* GC_call_with_stack_base(void* (*task)(StackBase*, void*), void* data) {
  StackBase base{__builtin_frame_address(0)};
  void* const result = task(&base, data);
  asm volatile("" : : "r"(&base) : "memory");
  return result;
}

MSGC_BOEHM void* GC_get_my_stackbottom(StackBase* base) {
  enter();
  const collector::Exclusive exclusive;
  base->bottom = pointer_to(current_thread->bottom());
  return current_thread;
}

// Takes no lock: the caller holds it, or is a push callback, or has not started the library.
MSGC_BOEHM void GC_set_stackbottom(void* handle, const StackBase* base) {
  if (!is_initialized()) {
    GC_stackbottom = static_cast<char*>(base->bottom);
    return;
  }
  if (handle == nullptr) enter();
  Thread* const thread = handle != nullptr ? static_cast<Thread*>(handle) : current_thread;
  thread->set_bottom(address_of(base->bottom));
}

MSGC_BOEHM void* GC_clear_stack(void* value) {
  std::array<char, 2 * kKiB> dead{};
  asm volatile("" : : "r"(dead.data()) : "memory");
  return value;
}

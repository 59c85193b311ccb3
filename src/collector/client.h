// What a face, and anything else that takes part in a collection, gives the collector.
#pragma once

#include "heap/object.h"
#include "heap/sweep.h"
#include "policy/trigger.h"
#include "roots/visitor.h"
#include "world/world.h"

namespace msgc::collector {

struct Cycle {
  uint64_t number = 0;  // counts from 1, skipped cycles included
  Trigger trigger = Trigger::growth;
  Skip skip = Skip::none;
  bool reclaims = false;    // whether unreachable objects may be reclaimed at all
  bool with_grace = false;  // only those that the cycle before found unreachable too
  bool judged = false;      // and only where there is evidence of a leak
  bool concurrent = false;  // whether it marked beside the program
  bool scouted = false;     // it only found that none was needed, and nobody but the pacer is told
  uint64_t pause_ns = 0;    // the longest of its pauses
  // While it marked. As much again may have died after it was marked.
  size_t allocated_meanwhile = 0;
  uint64_t marking_cpu_ns = 0;      // on all threads, pauses included
  uint64_t first_pause_cpu_ns = 0;  // without what the observers took
  uint64_t observers_ns = 0;
  uint64_t judging_cpu_ns = 0;
  size_t untouched_bytes = 0;  // in live objects, and so never scanned
  uint64_t untouched_ns = 0;   // what it took to find that out
  size_t root_bytes = 0;
  size_t large_root_bytes = 0;  // the part of those that is in large private mappings
  size_t live_bytes = 0;
  size_t reclaimed_bytes = 0;
  size_t unreachable_bytes = 0;  // found unreachable, but kept
  size_t held_bytes = 0;         // the part of those that is kept for want of evidence
  size_t heap_bytes = 0;         // afterwards

  const Policy& policy() const { return policy_of(trigger); }
  // Whether an unmarked object is reclaimed by this cycle. For use once marking is complete.
  // A judged cycle also reclaims other objects afterwards, but none that is watched.
  bool will_reclaim(const heap::Object& object) const;
};

// The marker, as seen from outside. All but drain() only mark and queue, so they never recurse.
class Tracer : public roots::Visitor {
 public:
  // Treats `word` as a pointer, to any byte of an object.
  virtual void mark(Address word) = 0;
  // Treats `word`, or each word of `words`, as if it stood in a scanned object.
  virtual void mark_field(Address word) = 0;
  virtual void mark_fields(Range words) = 0;
  // Marks what `object` points to, by its kind's rules, but not the object itself.
  virtual void mark_children(const heap::Object& object) = 0;
  // Marks all that is reachable from what has been marked.
  virtual void drain() = 0;

 protected:
  ~Tracer() = default;
};

struct PointerRules {
  // Whether unaligned, tagged and scrambled pointers count.
  bool odd_forms = false;
  // Null if a pointer to any byte of an object counts. Otherwise a bitmap of kMaxDisplacement bits
  // with the offsets, besides 0, that count outside stacks and registers.
  const uint64_t* displacements = nullptr;
  static constexpr size_t kMaxDisplacement = 4096;
};

enum class Event : uint8_t { start, stopped, mark_start, mark_end, resuming, resumed };

// Where the pointers are in an object with Contents::custom: in a pattern of up to 64 words, which
// is repeated.
struct Fields {
  uint64_t pattern = 0;  // the top bit stands for the first word
  uint32_t stride = 0;   // in bytes
  uint32_t count = 0;    // 0 if they cannot be described so
};

// A face. Unless it says otherwise, each function runs on a thread of the program (or on a helper,
// if the client is self-contained) which holds the collector's lock and may be on the collector's
// own stack. A concurrent cycle stops the world, and so asks for the roots, several times.
class Client {
 public:
  virtual PointerRules pointer_rules() = 0;
  virtual world::StopRequest threads_to_stop() = 0;
  // Calls `pause`, which stops the world and resumes it, once. A client can hold locks around it.
  // The pause may fail before it asks for the roots.
  virtual void around_pause(FunctionRef<void()> pause) { pause(); }
  // The world is stopped. Uncollectable objects are the collector's business.
  virtual Skip scan_roots(const world::StoppedWorld& world, Tracer& tracer, const Cycle& cycle) = 0;
  // For objects with Contents::custom. Any marker may ask the first, also one without TLS. Objects
  // that it does not describe go to the second, no two calls of which overlap.
  virtual Fields fields_of(Range /*object*/, heap::Kind /*kind*/) { return {}; }
  virtual void trace_custom(const heap::Object& /*object*/, Tracer& /*tracer*/) {}
  virtual void on_event(Event /*event*/) {}
  // Asked when marking is complete. If so, the world resumes before the observers' after_marking,
  // which may then call code that takes locks. The marks stay as they are, and new objects are
  // marked, until the last observer has returned.
  virtual bool reviews_marks_beside_program() { return false; }

 protected:
  ~Client() = default;
};

// Something that keeps records about objects or cycles. Observers are called by rank.
class Observer {
 public:
  enum class Rank : uint8_t { finalization, face, report };

  // The world is stopped: mark what the records keep alive. May be called several times a cycle.
  virtual void scan_roots(Tracer& /*tracer*/) {}
  // Marking is complete, and the world is stopped unless the client reviews the marks beside the
  // program. An observer that marks more must drain.
  virtual void after_marking(Tracer& /*tracer*/, const Cycle& /*cycle*/) {}
  // Whether after_marking may mark garbage, which must then not count as live data.
  virtual bool may_keep_garbage() { return false; }
  // Whether the program can get at an unreachable object through its records, as by a weak link.
  virtual bool can_revive() { return false; }
  // The world runs again, and the collector's lock is held. Skipped cycles come here too.
  virtual void after_cycle(const Cycle& /*cycle*/) {}
  // The thread that ended a cycle holds no lock now, and is back on its own stack.
  virtual void after_unlock() {}

  // The program is freeing an object that was passed to heap::watch. No lock is held.
  virtual void on_free(const heap::Object& /*object*/) {}
  // Whether on_free would have to restore the pages of such an object. No lock is held.
  virtual bool has_altered_pages(const heap::Object& /*object*/) { return false; }
  // The program is freeing or reallocating an object found unreachable. No lock is held.
  virtual void on_hidden_pointer(const heap::Object& /*object*/) {}

  // The collector's lock is held.
  virtual void in_forked_child() {}

 protected:
  ~Observer() = default;
};

}  // namespace msgc::collector

#include "report/samples/samples.h"

#include <algorithm>

#include "heap/tables.h"
#include "report/samples/sampling.h"

namespace msgc::report {
namespace {

// Sets `pointer`, which other threads read without the lock, to zeroed memory if it is null.
template <typename T>
T* fill(T*& pointer, size_t count) {
  if (pointer != nullptr) return pointer;
  auto* memory = static_cast<T*>(os::allocate_metadata(count * sizeof(T)));
  __atomic_store_n(&pointer, memory, __ATOMIC_RELEASE);
  return memory;
}

}  // namespace

Sample* Samples::slots_of(uint32_t block) const {
  static_assert(kFanOut * kFanOut >= heap::kMaxUnits);
  const Leaf* leaf = __atomic_load_n(&leaves_[block / kFanOut], __ATOMIC_ACQUIRE);
  return leaf != nullptr ? __atomic_load_n(&(*leaf)[block % kFanOut], __ATOMIC_ACQUIRE) : nullptr;
}

Sample* Samples::make_slots(uint32_t block) {
  const StoreGuard guard;
  Leaf* const leaf = fill(leaves_[block / kFanOut], 1);
  return leaf != nullptr ? fill((*leaf)[block % kFanOut], heap::kMaxSlots) : nullptr;
}

void Samples::add(const heap::Object& object, const KnownStack& known, size_t size) {
  const auto slack = static_cast<uint32_t>(std::min<size_t>(object.size - size, UINT32_MAX));
  const Sample sample = {known.index, true, false, false, Loss::unsorted, false, slack};
  if (is_exact()) {
    Sample* slots = slots_of(object.block);
    if (slots == nullptr) slots = make_slots(object.block);
    if (slots != nullptr) slots[object.slot] = sample;
    return;
  }
  heap::watch(object);
  const StoreGuard guard;
  by_address_.insert(object.begin, sample);
}

Sample* Samples::find(const heap::Object& object) const {
  if (!is_exact()) return by_address_.find(object.begin);
  Sample* const slots = slots_of(object.block);
  return slots != nullptr && slots[object.slot].present ? &slots[object.slot] : nullptr;
}

void Samples::note_early_object(const heap::Object& object) {
  ++early_count_;
  Stack stack;
  capture_stack(stack);
  const KnownStack* const known = stack.depth != 0 ? remember(stack) : nullptr;
  const StoreGuard guard;
  early_stacks_.insert(object.begin, known);
}

const KnownStack* Samples::early_stack_at(Address address) const {
  const KnownStack* const* const known = early_stacks_.find(address);
  return known != nullptr ? *known : nullptr;
}

void Samples::erase(const heap::Object& object) {
  if (!is_exact()) {
    by_address_.erase(object.begin);
  } else if (Sample* const sample = find(object)) {
    *sample = {};
  }
}

void Samples::filter(FunctionRef<bool(const heap::Object&, Sample&)> visit) {
  if (is_exact()) {
    heap::for_each_object([&](const heap::Object& object) {
      Sample* const sample = find(object);
      if (sample != nullptr && !visit(object, *sample)) *sample = {};
    });
    return;
  }
  by_address_.erase_if([&](Address address, Sample& sample) {
    const heap::Object object = heap::find_object(address);
    return object.begin != address || !visit(object, sample);
  });
}

void Samples::forget_all() {
  // This follows a fork. Freeing the arrays would touch pages that are still shared.
  if (is_exact()) leaves_ = {};
  by_address_.release();
}

Tally Samples::weight(const heap::Object& object, const Sample& sample) const {
  const size_t size = object.size - sample.slack;
  const double objects = is_exact() ? 1 : 1 / sampling_chance(mean_gap_, size);
  return {objects * static_cast<double>(size), objects};
}

}  // namespace msgc::report

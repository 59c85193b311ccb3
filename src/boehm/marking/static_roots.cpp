#include "boehm/marking/static_roots.h"

#include <link.h>

#include "boehm/runtime/call_client.h"
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/exclusive.h"
#include "os/memory/address_map.h"
#include "os/memory/array.h"

int GC_no_dls = 0;

namespace msgc::boehm {
namespace {

using Filter = int (*)(const char* module, void* start, size_t size);

constinit os::Array<Range> module_data;
constinit bool module_data_complete = true;
constinit Filter module_filter = nullptr;
// From start to end. They are not merged, because removal takes only those that it covers whole.
constinit os::AddressMap<Address> added;
constinit os::Array<Range> excluded;  // in order of start; they may overlap

Range segment_of(const dl_phdr_info& module, const ElfW(Phdr) & header) {
  const Address begin = module.dlpi_addr + header.p_vaddr;
  return {begin, begin + header.p_memsz};
}

bool is_filtered_out(const char* module, Range data) {
  if (module_filter == nullptr) return false;
  bool wanted = true;
  as_client([&] { wanted = module_filter(module, pointer_to(data.begin), data.size()) != 0; });
  return !wanted;
}

int list_module(dl_phdr_info* module, size_t /*size*/, void* /*data*/) {
  const std::span headers(module->dlpi_phdr, module->dlpi_phnum);
  Range read_only;  // once relocated
  for (const ElfW(Phdr) & header : headers) {
    if (header.p_type == PT_GNU_RELRO) read_only = segment_of(*module, header);
  }
  for (const ElfW(Phdr) & header : headers) {
    if (header.p_type != PT_LOAD || (header.p_flags & PF_W) == 0) continue;
    Range data = segment_of(*module, header);
    if (data.contains(address_of(&module_data))) continue;  // this library's own
    if (is_filtered_out(module->dlpi_name, data)) continue;
    if (read_only.contains(data.begin)) data.begin = read_only.end;
    if (!data.empty() && !module_data.push(data)) module_data_complete = false;
  }
  return 0;
}

void list_modules() {
  module_data.clear();
  module_data_complete = true;
  if (GC_no_dls == 0) dl_iterate_phdr(list_module, nullptr);
}

void scan_unless_excluded(Range bytes, roots::Origin::Kind kind, roots::Visitor& visitor) {
  const auto scan = [&](Address end) {
    const Range words{align_up(bytes.begin, sizeof(Address)), align_down(end, sizeof(Address))};
    if (!words.empty()) visitor.visit(words, {.kind = kind, .name = {}, .stays_readable = true});
  };
  for (const Range hole : excluded) {
    if (hole.begin >= bytes.end) break;
    if (hole.end <= bytes.begin) continue;
    scan(hole.begin);
    bytes.begin = hole.end;
  }
  scan(bytes.end);
}

bool is_module_data(Address address) {
  list_modules();
  return std::ranges::any_of(module_data, [&](Range data) { return data.contains(address); });
}

}  // namespace

// The loader holds its list's lock, which is recursive, for as long as a callback runs. A thread
// that was stopped while it held that lock would otherwise be in the middle of unmapping a module.
void with_modules_listed(FunctionRef<void()> body) {
  if (GC_no_dls != 0) {
    list_modules();
    return body();
  }
  dl_iterate_phdr(
      [](dl_phdr_info* /*first*/, size_t /*size*/, void* call) {
        list_modules();
        (*static_cast<FunctionRef<void()>*>(call))();
        return 1;
      },
      &body);
}

Skip scan_static_roots(roots::Visitor& visitor) {
  using Kind = roots::Origin::Kind;
  for (const Range data : module_data) scan_unless_excluded(data, Kind::mapping, visitor);
  added.for_each([&](Address begin, Address end) {
    scan_unless_excluded({begin, end}, Kind::added_range, visitor);
  });
  return module_data_complete ? Skip::none : Skip::out_of_memory;
}

bool is_added_root(Address address) {
  const collector::Exclusive exclusive;
  bool found = false;
  added.for_each([&](Address begin, Address end) { found |= Range{begin, end}.contains(address); });
  return found;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(no_dls, GC_no_dls);

MSGC_BOEHM void GC_register_has_static_roots_callback(Filter filter) {
  const collector::Exclusive exclusive;
  module_filter = filter;
}

MSGC_BOEHM void GC_add_roots(void* begin, void* end) {
  initialize();
  if (begin == nullptr || begin >= end) return;
  const collector::Exclusive exclusive;
  const Address* const known = added.find(address_of(begin));
  const Address last = std::max(address_of(end), known != nullptr ? *known : 0);
  if (added.insert(address_of(begin), last) == nullptr) fail(__func__, "out of memory");
}

MSGC_BOEHM void GC_remove_roots(void* begin, void* end) {
  const collector::Exclusive exclusive;
  added.erase_if([&](Address first, Address last) {
    return first >= address_of(begin) && last <= address_of(end);
  });
}

// The modules' data is found again by each collection, unless GC_no_dls is set.
MSGC_BOEHM void GC_clear_roots() {
  initialize();
  const collector::Exclusive exclusive;
  added.release();
}

MSGC_BOEHM void GC_exclude_static_roots(void* begin, void* end) {
  if (begin >= end) return;
  const collector::Exclusive exclusive;
  const Range hole{address_of(begin), address_of(end)};
  if (!excluded.push(hole)) return;  // scanning more is safe
  Range* const place =
      std::ranges::upper_bound(excluded.begin(), &excluded.back(), hole.begin, {}, &Range::begin);
  std::rotate(place, &excluded.back(), excluded.end());
}

MSGC_BOEHM void GC_clear_exclusion_table() {
  const collector::Exclusive exclusive;
  excluded.clear();
}

MSGC_BOEHM int GC_is_tmp_root(void* pointer) {
  const collector::Exclusive exclusive;
  return is_module_data(address_of(pointer)) ? 1 : 0;
}

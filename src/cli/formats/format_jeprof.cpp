#include "cli/formats/formats.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

std::string counts(const Tally& tally) {
  return "  t*: " + std::to_string(tally.objects) + ": " + std::to_string(tally.bytes) +
         " [0: 0]\n";
}

std::string digits(uint64_t number) { return hex(number).substr(2); }

}  // namespace

void write_jeprof(const Findings& findings, Sink& out) {
  std::map<const StackAccount*, Tally> by_account;
  for (const Finding& leak : findings.leaks) by_account[leak.account] += leak.tally;

  // A sampling period of 0 tells jeprof not to scale the figures again.
  out << "heap_v2/0\n" + counts(findings.leaked());
  for (const auto& [account, tally] : by_account) {
    out << (account->stack.empty() ? "@ 0x0" : "@");
    // jeprof takes every address but the first for a return address, and subtracts 1.
    bool outer = false;
    for (const Call& call : account->stack) {
      out << " " + hex(made_up_base(call.module) + call.address + (outer ? 1 : 0));
      outer = true;
    }
    out << "\n" + counts(tally);
  }
  out << "\nMAPPED_LIBRARIES:\n";
  const std::vector<ModuleImage>& modules = findings.record.modules;
  for (size_t index = 0; index < modules.size(); ++index) {
    const ModuleImage& module = modules[index];
    if (module.path.empty()) continue;
    const uint64_t start = made_up_base(index) + module.text_address;
    out << digits(start) + "-" + digits(start + module.text_size) + " r-xp " +
               digits(module.text_offset) + " 00:00 0 " + printable(module.path) + "\n";
  }
}

}  // namespace msgc::cli

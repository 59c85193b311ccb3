#include "cli/formats/formats.h"
#include "cli/formats/phrases.h"

namespace msgc::cli {

void write_folded(const Findings& findings, Sink& out) {
  for (const auto& [account, bytes] :
       findings.weights(findings.measure.value_or(Measure::leaked))) {
    const Stack stack = findings.stack_of(*account);
    for (auto frame = stack.rbegin(); frame != stack.rend(); ++frame) {
      std::string label = label_of(*frame);
      std::ranges::replace(label, ';', ',');
      out << (frame == stack.rbegin() ? "" : ";") << label;
    }
    out << (stack.empty() ? "[unknown] " : " ") << bytes << "\n";
  }
}

}  // namespace msgc::cli

#include "cli/commands.h"

#include <unistd.h>

#include <cstdio>
#include <functional>
#include <set>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/formats/format_text.h"
#include "cli/formats/formats.h"
#include "cli/records/arithmetic.h"
#include "cli/records/folders.h"
#include "cli/records/reader.h"
#include "cli/running/coverage.h"
#include "cli/running/dump.h"
#include "cli/running/environment.h"
#include "cli/running/recording.h"
#include "cli/strings.h"
#include "cli/verdict.h"

namespace msgc::cli {
namespace {

Program prepare(const Arguments& arguments) {
  Program program(arguments.command);
  preload(arguments.boehm ? Face::boehm : Face::malloc);
  for (const auto& [key, value] : arguments.library_options) set_option(key, value);
  return program;
}

// Runs the program with nothing reclaimed and, unless the user chose to sample, every object
// traced.
Recording observe(const Arguments& arguments, bool checking) {
  const Program program = prepare(arguments);
  set_option("leaks", "keep");
  set_option("check", checking ? "1" : "0");
  set_option("report_all", "1");
  if (!arguments.library_options.contains("sample")) set_option("sample", "0");
  const auto [first, end] = arguments.library_options.equal_range("report");
  return record_run(program, arguments.wait_seconds.value_or(3),
                    first != end ? std::prev(end)->second : "");
}

// Nothing that the command reads may be lost to what it writes.
void protect_inputs(const Arguments& arguments, std::vector<std::string> inputs) {
  inputs.insert(inputs.end(), arguments.suppressions.begin(), arguments.suppressions.end());
  for (const std::string& input : inputs) {
    for (const std::string& output : {arguments.output, arguments.new_suppressions}) {
      std::error_code ignored;
      if (std::filesystem::equivalent(input, output, ignored)) {
        throw Error("the output would replace " + input);
      }
    }
  }
}

// What `leaks` and `report` do with a record. It opens every file at once, so that a bad name is
// known before a long run.
class Analysis {
 public:
  explicit Analysis(const Arguments& arguments)
      : arguments_(arguments), symbolizer_(arguments.debug_folders) {
    for (const std::string& path : arguments.suppressions) suppressions_.add_file(path);
    if (!arguments.new_suppressions.empty()) generated_.emplace(arguments.new_suppressions, -1);
  }

  void examine(const Record& record, const std::function<void(Findings&)>& use) {
    Findings findings(record, symbolizer_, suppressions_);
    findings.top = arguments_.top;
    findings.measure = arguments_.measure;
    use(findings);
    if (!generated_) return;
    for (const Finding& leak : findings.leaks) {
      const Stack stack = findings.stack_of(*leak.account);
      if (!stack.empty()) lines_.insert(suppression_for(blamed_frame(stack)));
    }
  }

  void write_suppressions() {
    if (!generated_) return;
    *generated_ << "# Each line hides every leak that has this function or module on its stack.\n";
    for (const std::string& line : lines_) *generated_ << line << "\n";
    generated_->flush();
  }

 private:
  const Arguments& arguments_;
  Symbolizer symbolizer_;
  Suppressions suppressions_;
  std::optional<Output> generated_;
  std::set<std::string> lines_;
};

Record load_merged(const std::vector<std::string>& files) {
  std::vector<Record> records;
  for (const std::string& file : files) records.push_back(load_record(file));
  return merge(std::move(records));
}

// Text and JSON have a part for each process, and the other formats one profile for them all.
// Returns whether there is a leak.
bool list_leaks(const Recording& recording, const Format& format, Analysis& analysis, Sink& out) {
  std::vector<Record> merged;
  if (format.name != "text" && format.name != "json" && !recording.records.empty()) {
    merged.push_back(merge({recording.records.rbegin(), recording.records.rend()}));
  }
  bool leaked = false;
  size_t clean_children = 0;
  for (const Record& record : merged.empty() ? recording.records : merged) {
    analysis.examine(record, [&](const Findings& findings) {
      leaked |= !findings.leaks.empty();
      if (format.name != "text") return format.write(findings, out);
      const bool uneventful = findings.leaks.empty() && findings.suppressed.empty() &&
                              findings.set_apart.empty() && record.seen_to_its_end() &&
                              record.skip.empty() && !record.bypassed &&
                              !record.growth.is_notable();
      if (!uneventful || recording.is_program(record)) return write_leak_list(findings, out);
      ++clean_children;
    });
  }
  if (clean_children != 0) {
    out << "msgc: no leaks found in " << counted(clean_children, "other process") << "\n";
  }
  return leaked;
}

}  // namespace

int run(const Arguments& arguments) { prepare(arguments).execute(); }

int check(const Arguments& arguments) {
  Output output(arguments.output, STDERR_FILENO);
  const Recording recording = observe(arguments, /*checking=*/true);
  Symbolizer symbolizer(arguments.debug_folders);
  const int status = judge(recording, symbolizer, arguments.top, output);
  output.flush();
  return status;
}

int leaks(const Arguments& arguments) {
  protect_inputs(arguments, {});
  Analysis analysis(arguments);
  Output output(arguments.output, STDERR_FILENO);
  const Format& format = choose_format(arguments.format, arguments.output);
  const Recording recording = observe(arguments, /*checking=*/false);
  const bool leaked = list_leaks(recording, format, analysis, output);
  output.flush();
  analysis.write_suppressions();
  const std::vector<std::string> gaps = gaps_in(recording);
  for (const std::string& gap : gaps) std::fprintf(stderr, "msgc: not observed: %s\n", gap.c_str());
  if (arguments.error_exitcode != 0 && leaked) return arguments.error_exitcode;
  if (arguments.error_exitcode != 0 && !gaps.empty()) return kTrouble;
  if (recording.records.empty() && recording.outcome.status == 0) return kTrouble;
  end_like(recording.outcome);
}

int report(const Arguments& arguments) {
  const std::vector<std::string> files = record_files(arguments.records);
  const std::vector<std::string> base = record_files(arguments.base);
  protect_inputs(arguments, files);
  protect_inputs(arguments, base);
  Record record = load_merged(files);
  if (!base.empty()) subtract(record, load_merged(base));
  Analysis analysis(arguments);
  Output output(arguments.output, STDOUT_FILENO);
  analysis.examine(record, [&](Findings& findings) {
    for (const std::string& note : notes_on_neighbours(files)) findings.notes.push_back(note);
    choose_format(arguments.format, arguments.output).write(findings, output);
  });
  output.flush();
  analysis.write_suppressions();
  return 0;
}

int dump(const Arguments& arguments) {
  const std::string path = request_record(arguments.pid, arguments.wait_seconds.value_or(60));
  std::printf("msgc: process %d has written its record%s\n", arguments.pid,
              path.empty() ? "" : (" to " + printable(path)).c_str());
  return 0;
}

}  // namespace msgc::cli

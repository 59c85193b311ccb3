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
#include "cli/running/processes.h"
#include "cli/running/recording.h"
#include "cli/strings.h"
#include "cli/verdict.h"

namespace msgc::cli {
namespace {

// Empty if there is no --report.
std::string record_name(const Arguments& arguments) {
  const auto [first, end] = arguments.library_options.equal_range("report");
  return first != end ? std::prev(end)->second : "";
}

Program prepare(const Arguments& arguments) {
  Program program(arguments.command);
  require_room_for_record(name_of_record(record_name(arguments), getpid(), true));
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
  return record_run(program, arguments.wait_seconds, record_name(arguments));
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
  Analysis(const Arguments& arguments, const std::string& sysroot)
      : arguments_(arguments), symbolizer_(arguments.debug_folders, sysroot) {
    for (const std::string& path : arguments.suppressions) suppressions_.add_file(path);
    if (!arguments.new_suppressions.empty()) generated_.emplace(arguments.new_suppressions, -1);
  }

  void examine(const Record& record, const std::function<void(Findings&)>& use) {
    Findings findings(record, symbolizer_, suppressions_);
    findings.top = arguments_.top;
    findings.all_stacks = arguments_.all_stacks;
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

// A server and its workers share a root, and the first is likeliest to be still running.
std::string find_sysroot(const Record& record) {
  const auto is_running = [](const Process& process) { return !process.seen_to_its_end(); };
  const auto other = std::ranges::find_if(record.others, is_running);
  return root_of(is_running(record) || other == record.others.end() ? record : *other);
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
  Symbolizer symbolizer(arguments.debug_folders, arguments.sysroot);
  const int status = judge(recording, symbolizer, arguments.top, output);
  output.flush();
  if (recording.unsaved) throw Error(*recording.unsaved);
  return status;
}

int leaks(const Arguments& arguments) {
  protect_inputs(arguments, {});
  Analysis analysis(arguments, arguments.sysroot);
  Output output(arguments.output, STDERR_FILENO);
  const Format& format = choose_format(arguments.format, arguments.output);
  const Recording recording = observe(arguments, /*checking=*/false);
  const bool leaked = list_leaks(recording, format, analysis, output);
  output.flush();
  analysis.write_suppressions();
  const std::vector<std::string> gaps = gaps_in(recording);
  for (const std::string& gap : gaps) std::fprintf(stderr, "msgc: not observed: %s\n", gap.c_str());
  if (recording.unsaved) throw Error(*recording.unsaved);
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
  Analysis analysis(arguments,
                    arguments.sysroot.empty() ? find_sysroot(record) : arguments.sysroot);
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
  const auto ask = [&](int pid) {
    const std::string path = request_record(pid, arguments.wait_seconds.value_or(60));
    std::printf("msgc: process %d has written its record%s\n", pid,
                path.empty() ? "" : (" to " + printable(path)).c_str());
  };
  ask(arguments.pid);
  int status = 0;
  for (const int worker : descendants_of(arguments.pid)) {
    try {
      if (keeps_record(worker)) ask(worker);
    } catch (const Error& error) {
      if (!keeps_record(worker)) continue;  // it has ended meanwhile
      std::fprintf(stderr, "msgc: %s\n", printable(error.what()).c_str());
      status = kTrouble;
    }
  }
  return status;
}

}  // namespace msgc::cli

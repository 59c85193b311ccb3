#include "cli/commands.h"

#include <unistd.h>

#include <cstdio>

#include "cli/environment.h"
#include "cli/error.h"
#include "cli/files.h"
#include "cli/formats.h"
#include "cli/recording.h"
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

// Runs the program with nothing reclaimed and, unless the user chose to sample, every block traced.
Recording observe(const Arguments& arguments, bool checking) {
  const Program program = prepare(arguments);
  set_option("leaks", "keep");
  set_option("check", checking ? "1" : "0");
  if (!arguments.library_options.contains("sample")) set_option("sample", "0");
  const auto copies = arguments.library_options.find("report");
  return record_run(program, arguments.wait_seconds,
                    copies != arguments.library_options.end() ? copies->second : "");
}

Suppressions load_suppressions(const Arguments& arguments) {
  Suppressions suppressions;
  for (const std::string& path : arguments.suppressions) suppressions.add_file(path);
  return suppressions;
}

std::string format(const Findings& findings, const std::string& name) {
  if (name == "json") return format_json(findings);
  if (name == "jeprof") return format_jeprof(findings);
  if (name == "html") return format_html(findings);
  return format_text(findings);
}

}  // namespace

int run(const Arguments& arguments) { prepare(arguments).execute(); }

int check(const Arguments& arguments) {
  const Output output(arguments.output, STDERR_FILENO);
  const Recording recording = observe(arguments, /*checking=*/true);
  Symbolizer symbolizer(arguments.debug_folders);
  const Verdict verdict = judge(recording, symbolizer);
  output.write(verdict.text);
  return verdict.status;
}

int leaks(const Arguments& arguments) {
  const Suppressions suppressions = load_suppressions(arguments);
  const Output output(arguments.output, STDERR_FILENO);
  const Recording recording = observe(arguments, /*checking=*/false);
  Symbolizer symbolizer(arguments.debug_folders);
  std::string text;
  bool leaked = false;
  size_t clean_children = 0;
  for (const Record& record : recording.records) {
    const Findings findings(record, symbolizer, suppressions);
    leaked |= !findings.leaks.empty();
    const bool uneventful = findings.leaks.empty() && findings.suppressed.empty() &&
                            record.exited && record.skip.empty();
    if (uneventful && !recording.is_program(record) && arguments.format == "text") {
      ++clean_children;
    } else {
      text += format(findings, arguments.format);
    }
  }
  if (clean_children != 0) {
    text += "msgc: no leaks found in " + counted(clean_children, "other process") + "\n";
  }
  output.write(text);
  for (const std::string& note : recording.notes) {
    std::fprintf(stderr, "msgc: note: %s\n", note.c_str());
  }
  if (leaked && arguments.error_exitcode != 0) return arguments.error_exitcode;
  if (recording.records.empty() && recording.outcome.status == 0) return kTrouble;
  end_like(recording.outcome);
}

int report(const Arguments& arguments) {
  const Suppressions suppressions = load_suppressions(arguments);
  const Record record = load_record(arguments.record);
  std::error_code ignored;
  if (std::filesystem::equivalent(arguments.record, arguments.output, ignored)) {
    throw Error("the output would replace the record " + arguments.record);
  }
  Symbolizer symbolizer(arguments.debug_folders);
  Output(arguments.output, STDOUT_FILENO)
      .write(format(Findings(record, symbolizer, suppressions), arguments.format));
  return 0;
}

}  // namespace msgc::cli

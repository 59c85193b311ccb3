// The command line of msgc.

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <climits>
#include <cstdio>
#include <span>

#include "cli/commands.h"
#include "cli/error.h"
#include "cli/formats/formats.h"
#include "cli/strings.h"
#include "os/options/options.h"

namespace msgc::cli {
namespace {

void add_library_flag(CLI::App& command, const os::OptionSpec& spec, Arguments& arguments) {
  const std::string key(spec.key);
  std::string flag = "--" + key;
  std::ranges::replace(flag, '_', '-');
  const auto store = [&spec, &arguments, key, flag](const std::string& value) {
    os::Options scratch;
    if (spec.parse != nullptr ? !spec.parse(value, scratch) : value.empty()) {
      throw Error(flag + "=" + value + ": expected " + std::string(spec.expected));
    }
    arguments.library_options.emplace(key, value);
  };
  CLI::Option* option = nullptr;
  const std::string names = flag == "--" + key ? flag : flag + ",--" + key;
  if (spec.placeholder.starts_with("0|1")) {
    const std::string help = std::string(spec.help) + " (=" + std::string(spec.placeholder) + ")";
    option = command.add_flag(names, help)->each(store);
  } else {
    option = command.add_option(names)
                 ->description(std::string(spec.help))
                 ->each(store)
                 ->type_name(std::string(spec.placeholder));
  }
  option->take_all()->group("Library options");
}

// A command that takes PROGRAM..., and a flag for each library option that it does not fix itself.
CLI::App& add_launcher(CLI::App& app, const std::string& name, const std::string& help,
                       Arguments& arguments, const std::vector<std::string_view>& fixed) {
  CLI::App& command = *app.add_subcommand(name, help)->prefix_command();
  command.add_flag("--boehm", arguments.boehm, "Replace Boehm's libgc.so.1, not malloc");
  for (const os::OptionSpec& spec : os::option_table()) {
    if (std::ranges::count(fixed, spec.key) == 0) add_library_flag(command, spec, arguments);
  }
  return command;
}

void add_output_flags(CLI::App& command, Arguments& arguments, const std::string& stream) {
  command.add_option("-o,--output", arguments.output, "Write to FILE, not to " + stream)
      ->type_name("FILE");
  command.add_option("--debug-dir", arguments.debug_folders, "Also look here for debug files")
      ->type_name("DIR")
      ->allow_extra_args(false);
  command.add_option("--sysroot", arguments.sysroot, "The folder that the process saw as its root")
      ->check(CLI::ExistingDirectory.description(""))
      ->type_name("DIR");
  command.add_option("--top", arguments.top, "Show only the first N of each list")
      ->check(CLI::Range(1, INT_MAX).description(""))
      ->type_name("N");
}

void add_leak_flags(CLI::App& command, Arguments& arguments) {
  std::vector<std::string> names;
  for (const Format& format : formats()) names.emplace_back(format.name);
  command
      .add_option("-f,--format", arguments.format,
                  CLI::detail::join(names, ", ") + "; by default from the output's extension")
      ->transform(CLI::IsMember(names, CLI::ignore_case).description(""))
      ->type_name("FORMAT");
  command.add_flag("--all-stacks", arguments.all_stacks, "Give each stack an entry, not each line");
  const auto set_measure = [&arguments](const std::string& name) {
    const std::map<std::string, Measure> measures = {{"leaked", Measure::leaked},
                                                     {"reachable", Measure::reachable},
                                                     {"growth", Measure::growth}};
    if (!measures.contains(name)) {
      throw Error("--measure=" + name + ": expected leaked, reachable or growth");
    }
    arguments.measure = measures.at(name);
  };
  command.add_option_function<std::string>("--measure", set_measure, "What folded and pprof show")
      ->type_name("leaked|reachable|growth");
  command
      .add_option("--suppressions", arguments.suppressions,
                  "Leave out what FILE matches, in LeakSanitizer's or valgrind's format")
      ->type_name("FILE")
      ->allow_extra_args(false);
  command
      .add_option("--gen-suppressions", arguments.new_suppressions,
                  "Write suppressions for the leaks that are shown to FILE")
      ->type_name("FILE");
}

void add_wait_flag(CLI::App& command, Arguments& arguments, const std::string& help) {
  command.add_option("--wait", arguments.wait_seconds, help)
      ->check(CLI::Range(0.0, 1e9).description(""))
      ->type_name("SECONDS");
}

void add_commands(CLI::App& app, Arguments& arguments) {
  const std::vector<std::string_view> fixed = {"leaks", "check", "report_all"};
  add_launcher(app, "run", "Run a program, reclaiming what it leaks", arguments, {});
  CLI::App& check =
      add_launcher(app, "check", "Tell whether the default is safe for a program; exit 1 if not",
                   arguments, fixed);
  CLI::App& leaks =
      add_launcher(app, "leaks", "Run a program and list its leaks when it ends", arguments, fixed);
  CLI::App& report =
      *app.add_subcommand("report", "Show why a process grew, from what --report=FILE keeps");
  CLI::App& dump =
      *app.add_subcommand("dump", "Have a process and its workers refresh their records");

  report.add_option("FILE", arguments.records, "Records, or folders of them, which are merged")
      ->required()
      ->type_name("");
  report.add_option("--base", arguments.base, "Show only what changed since this earlier record")
      ->type_name("FILE")
      ->allow_extra_args(false);
  add_output_flags(report, arguments, "standard output");
  add_leak_flags(report, arguments);
  add_leak_flags(leaks, arguments);
  leaks
      .add_option("--error-exitcode", arguments.error_exitcode,
                  "Exit with N if there are leaks, or with 2 if a process was not observed")
      ->check(CLI::Range(0, 255).description(""))
      ->type_name("N");
  for (CLI::App* command : {&check, &leaks}) {
    add_output_flags(*command, arguments, "standard error");
    add_wait_flag(*command, arguments,
                  "Wait this long for children that outlive the program; 3 by default");
  }
  dump.add_option("PID", arguments.pid, "The process")
      ->required()
      ->check(CLI::Range(1, INT_MAX).description(""))
      ->type_name("");
  add_wait_flag(dump, arguments, "Wait this long for the answer; 60 by default");
}

class Help : public CLI::Formatter {
 public:
  Help() { column_width(34); }

  std::string make_usage(const CLI::App* app, std::string name) const override {
    if (!app->get_prefix_command()) return CLI::Formatter::make_usage(app, name);
    return "Usage: " + name + " [OPTIONS] -- PROGRAM [ARGUMENTS...]\n";
  }
};

int dispatch(std::span<char*> words) {
  Arguments arguments;
  CLI::App app("Reclaims and reports the memory that a program leaks.", "msgc");
  app.formatter(std::make_shared<Help>());
  app.set_version_flag("--version", "msgc " MSGC_VERSION_TEXT);
  app.require_subcommand(0, 1);
  add_commands(app, arguments);
  app.footer("See `msgc COMMAND --help`, or `man msgc`.");

  // The program's words never reach CLI11, which would take some of them apart.
  const bool launches = words.size() > 1 && std::string_view(words[1]) != "report";
  const auto divider = launches ? std::ranges::find(words, std::string_view("--")) : words.end();
  try {
    app.parse(static_cast<int>(divider - words.begin()), words.data());
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    throw Error(std::string(error.what()) + "; see --help");
  }
  if (app.get_subcommands().empty()) {
    std::fputs(app.help().c_str(), stderr);
    return kTrouble;
  }
  const CLI::App& command = *app.get_subcommands().front();
  if (command.get_name() == "report") return report(arguments);
  if (command.get_name() == "dump") return dump(arguments);

  const std::vector<std::string> unclaimed = command.remaining();
  if (!unclaimed.empty() && unclaimed.front().starts_with('-')) {
    throw Error("unknown option " + unclaimed.front() + "; see --help");
  }
  const bool divided = unclaimed.empty() && divider != words.end();
  arguments.command.assign(divided ? divider + 1 : divider - std::ssize(unclaimed), words.end());
  if (arguments.command.empty()) {
    throw Error("name a program: msgc " + command.get_name() + " -- PROGRAM...");
  }
  if (command.get_name() == "run") return run(arguments);
  return command.get_name() == "check" ? check(arguments) : leaks(arguments);
}

}  // namespace
}  // namespace msgc::cli

int main(int count, char** words) {
  using namespace msgc::cli;
  try {
    return dispatch(std::span(words, count));
  } catch (const std::exception& failure) {
    std::fprintf(stderr, "msgc: %s\n", printable(failure.what()).c_str());
    const auto* error = dynamic_cast<const Error*>(&failure);
    return error != nullptr ? error->status() : kTrouble;
  }
}

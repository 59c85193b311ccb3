// The command line of msgc.

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <cstdio>
#include <span>

#include "cli/commands.h"
#include "cli/error.h"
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
    arguments.library_options[key] = value;
  };
  CLI::Option* option = nullptr;
  const std::string names = flag == "--" + key ? flag : flag + ",--" + key;
  if (spec.placeholder.starts_with("0|1")) {
    const std::string help = std::string(spec.help) + " (=" + std::string(spec.placeholder) + ")";
    option = command.add_flag(names, help)->each(store);
  } else {
    option = command.add_option_function<std::string>(names, store, std::string(spec.help))
                 ->type_name(std::string(spec.placeholder));
  }
  option->take_last()->group("Library options");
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
}

void add_leak_flags(CLI::App& command, Arguments& arguments,
                    const std::vector<std::string>& formats) {
  command.add_option("-f,--format", arguments.format, "The form of the output; text by default")
      ->transform(CLI::IsMember(formats, CLI::ignore_case).description(""))
      ->type_name(CLI::detail::join(formats, "|"));
  command
      .add_option("--suppressions", arguments.suppressions,
                  "Leave out what the leak:PATTERN lines of FILE match")
      ->type_name("FILE")
      ->allow_extra_args(false);
}

void add_commands(CLI::App& app, Arguments& arguments) {
  add_launcher(app, "run", "Run a program, reclaiming what it leaks", arguments, {});
  CLI::App& check = add_launcher(
      app, "check", "Look for signs that reclaiming is unsafe for a program; exit 1 on any",
      arguments, {"leaks", "check"});
  CLI::App& leaks = add_launcher(app, "leaks", "Run a program and list its leaks when it exits",
                                 arguments, {"leaks", "check"});
  CLI::App& report = *app.add_subcommand("report", "Show the record that --report=FILE keeps");

  report.add_option("FILE", arguments.record, "The record")->required()->type_name("");
  add_output_flags(report, arguments, "standard output");
  add_leak_flags(report, arguments, {"text", "json", "jeprof", "html"});
  add_leak_flags(leaks, arguments, {"text", "json"});
  leaks.add_option("--error-exitcode", arguments.error_exitcode, "Exit with N if there are leaks")
      ->check(CLI::Range(0, 255).description(""))
      ->type_name("N");
  for (CLI::App* command : {&check, &leaks}) {
    add_output_flags(*command, arguments, "standard error");
    command
        ->add_option("--wait", arguments.wait_seconds,
                     "Wait this long for children that outlive the program; 3 by default")
        ->check(CLI::Range(0.0, 1e9).description(""))
        ->type_name("SECONDS");
  }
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

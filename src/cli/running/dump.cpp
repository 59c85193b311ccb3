#include "cli/running/dump.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <chrono>
#include <filesystem>
#include <thread>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/running/processes.h"
#include "report/triggers/dump_protocol.h"

namespace msgc::cli {
namespace {

namespace fs = std::filesystem;

// Empty if the thread has gone.
std::string name_of(const fs::path& thread) {
  try {
    return read_file(thread / "comm", 64);
  } catch (const Error&) {
    return {};
  }
}

// Empty if there is none.
fs::path find_reporter(const fs::path& process) {
  std::error_code ignored;
  for (fs::directory_iterator thread(process / "task", ignored), end; thread != end;
       thread.increment(ignored)) {
    // The main thread has the name of the program's file, which may be anything.
    if (thread->path().filename() != process.filename() &&
        name_of(thread->path()).starts_with(report::kReporterName)) {
      return thread->path();
    }
  }
  return {};
}

// A later write may have given the file a draft's name, and then removed it.
std::string path_of_record(const fs::path& thread) {
  std::error_code ignored;
  std::string path = fs::read_symlink(thread / "fd/0", ignored);
  if (path.ends_with(" (deleted)")) path.resize(path.rfind(' '));
  return path.ends_with(".tmp") ? fs::path(path).replace_extension().replace_extension().native()
                                : path;
}

std::string as_seen_from_here(int pid, const std::string& path) {
  const std::string there = root_of(pid) + path;
  std::error_code ignored;
  const bool differs =
      !path.empty() && fs::exists(there, ignored) && !fs::equivalent(there, path, ignored);
  return differs ? there : path;
}

}  // namespace

bool keeps_record(int pid) { return !find_reporter("/proc/" + std::to_string(pid)).empty(); }

std::string request_record(int pid, double wait_seconds) {
  using Clock = std::chrono::steady_clock;
  const std::string subject = "process " + std::to_string(pid);
  const fs::path process = "/proc/" + std::to_string(pid);
  if (!fs::exists(process)) throw Error("there is no " + subject);
  const Clock::time_point start = Clock::now();
  fs::path asked;
  std::string name_before;
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(5))) {
    const double waited = std::chrono::duration<double>(Clock::now() - start).count();
    const std::string name = asked.empty() ? "" : name_of(asked);
    if (name.empty()) {
      // The thread is absent for a moment at the start, and while the process changes its user.
      constexpr double kLongestAbsence = 0.5;
      if (!fs::exists(process)) throw Error(subject + " has ended");
      asked = find_reporter(process);
      if (asked.empty() && waited > kLongestAbsence) {
        throw Error(subject +
                    " keeps no record that can be asked for; start it with "
                    "msgc run --report=FILE, where it may have a thread");
      }
      if (asked.empty()) continue;
      name_before = name_of(asked);
      if (syscall(SYS_tgkill, pid, std::stoi(asked.filename()), report::kWakeSignal) != 0 &&
          errno != ESRCH) {
        throw Error::from_errno("cannot ask " + subject);
      }
    } else if (name != name_before) {
      if (name[report::kReporterName.size()] == report::kWritten)
        return as_seen_from_here(pid, path_of_record(asked));
      throw Error(subject + " cannot write its record");
    }
    if (waited > wait_seconds)
      throw Error(subject + " has not answered; is it stopped? See --wait");
  }
}

}  // namespace msgc::cli

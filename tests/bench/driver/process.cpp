#include "driver/process.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <system_error>

namespace bench {
namespace {

constexpr unsigned kTimeLimitSeconds = 600;

template <typename Number>
Number checked(Number result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

// A file in memory. Unlike a pipe it needs no reader, which would compete with the workload.
class Capture {
 public:
  Capture() : descriptor_(checked(memfd_create("capture", MFD_CLOEXEC), "memfd_create")) {}
  Capture(const Capture&) = delete;
  Capture& operator=(const Capture&) = delete;
  ~Capture() { close(descriptor_); }

  void replace(int stream) const { dup2(descriptor_, stream); }

  [[nodiscard]] std::string text() const {
    std::string text(checked(lseek(descriptor_, 0, SEEK_END), "lseek"), '\0');
    text.resize(checked(pread(descriptor_, text.data(), text.size(), 0), "pread"));
    return text;
  }

 private:
  int descriptor_;
};

std::vector<char*> null_terminated(Strings& strings) {
  std::vector<char*> pointers;
  for (std::string& string : strings) pointers.push_back(string.data());
  pointers.push_back(nullptr);
  return pointers;
}

[[noreturn]] void become(Command command, const Capture& output, const Capture& errors) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  alarm(kTimeLimitSeconds);
  dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  output.replace(STDOUT_FILENO);
  errors.replace(STDERR_FILENO);
  const char* program = command.words.front().c_str();
  execvpe(program, null_terminated(command.words).data(),
          null_terminated(command.environment).data());
  perror(program);
  _exit(127);
}

std::string describe_failure(int status) {
  if (status == 0) return "";
  if (WIFEXITED(status)) return "exit status " + std::to_string(WEXITSTATUS(status));
  if (WTERMSIG(status) == SIGALRM) return "out of time";
  return "killed by signal " + std::to_string(WTERMSIG(status));
}

std::string quoted(const std::string& word) {
  const auto plain = [](unsigned char c) { return isalnum(c) != 0 || strchr("/=.,:_-", c); };
  bool needs_quotes = word.empty();
  std::string escaped;
  for (const char c : word) {
    needs_quotes = needs_quotes || !plain(c);
    escaped += c == '\'' ? std::string("'\\''") : std::string(1, c);
  }
  return needs_quotes ? "'" + escaped + "'" : word;
}

}  // namespace

Outcome run(const Command& command) {
  const Capture output;
  const Capture errors;
  // A child's peak starts at what it inherits: all of our memory with vfork or posix_spawn, but
  // only our private pages with fork. Keep those fewer than any program needs.
  malloc_trim(0);
  const auto start = std::chrono::steady_clock::now();
  const pid_t child = checked(fork(), "fork");
  if (child == 0) become(command, output, errors);

  int status = 0;
  rusage usage{};
  checked(wait4(child, &status, 0, &usage), "wait4");
  const std::chrono::duration<double, std::milli> time = std::chrono::steady_clock::now() - start;
  return {describe_failure(status), output.text(), errors.text(), time.count(),
          static_cast<double>(usage.ru_maxrss) / 1024};
}

std::string shell_line(const Command& command) {
  std::string line = "env -i";
  for (const std::string& setting : command.environment) line += " " + quoted(setting);
  for (const std::string& word : command.words) line += " " + quoted(word);
  return line;
}

}  // namespace bench

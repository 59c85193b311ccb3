#include "report/output/output_file.h"

#include <linux/close_range.h>
#include <unistd.h>

#include <cstring>

#include "collector/collector.h"
#include "os/diagnostics.h"
#include "os/file.h"
#include "os/options/options.h"
#include "os/sandbox/seccomp.h"
#include "os/threads/helper_thread.h"
#include "os/threads/no_stop.h"

namespace msgc::report {
namespace {

// A FIFO with no reader must not hang the program.
constexpr int kAppend = O_WRONLY | O_CREAT | O_APPEND | O_NOCTTY | O_NONBLOCK;

int write_line(int descriptor, std::string_view line) {
  return os::write_all(descriptor, line) ? 0 : EIO;
}

int append_to(const char* path, std::string_view line) {
  const os::File file(path, kAppend);
  return file.ok() ? write_line(file.descriptor(), line) : file.error();
}

// When the program has used up its descriptors, a thread with an empty table of its own writes.
int append_on_helper(const char* path, std::string_view line) {
  static constinit os::HelperThread helper;
  if (os::stop_deferral.depth != 0 || os::has_unread_seccomp_filter()) return EMFILE;
  int error = EMFILE;
  const auto append = [&] {
    if (os::take_own_descriptors()) error = append_to(path, line);
  };
  FunctionRef<void()> body = append;
  const collector::Exclusive no_stop;
  helper.start([](void* work) { (*static_cast<FunctionRef<void()>*>(work))(); }, &body);
  helper.join_fully();
  return error;
}

}  // namespace

bool OutputFile::is_standard_error() const {
  const std::string_view pattern = wanted() ? pattern_ : "";
  return pattern == "stderr" || pattern == "/dev/stderr";
}

void OutputFile::keep_open() {
  if (!wanted() || is_standard_error() || kept_.get() >= 0) return;
  const os::File file(os::expand_path(pattern_).c_str(), kAppend);
  if (file.ok()) kept_.keep(file.descriptor());
}

void OutputFile::keep_standard_error() {
  if (is_standard_error()) kept_.keep(STDERR_FILENO);
}

int OutputFile::write(std::string_view line) const {
  const int kept = kept_.get();
  if (is_standard_error()) return write_line(kept >= 0 ? kept : STDERR_FILENO, line);
  // A forked child has a file of its own if the name has %p, and if it may create one.
  const bool per_process = std::string_view(pattern_).find("%p") != std::string_view::npos;
  if (!per_process && kept >= 0) return write_line(kept, line);
  const os::Path path = os::expand_path(pattern_);
  int error = append_to(path.c_str(), line);
  if (error == EMFILE) error = append_on_helper(path.c_str(), line);
  return error != 0 && kept >= 0 ? write_line(kept, line) : error;
}

void OutputFile::append(std::string_view line) {
  const int error = write(line);
  if (error == 0 || is_standard_error() || warned_.exchange(true)) return;
  os::warn((Text() << "MSGC_OPTIONS: cannot write the " << option_ << " file ("
                   << strerrordesc_np(error) << "): " << pattern_)
               .view());
}

}  // namespace msgc::report

#include "report/output/output_file.h"

#include <unistd.h>

#include <cstring>

#include "os/diagnostics.h"
#include "os/file.h"
#include "os/options/options.h"

namespace msgc::report {
namespace {

// A FIFO with no reader must not hang the program.
constexpr int kAppend = O_WRONLY | O_CREAT | O_APPEND | O_NOCTTY | O_NONBLOCK;

int append_to(const char* path, std::string_view line) {
  return os::with_file(path, kAppend, [&](const os::File& file) {
    return os::write_or_fail(file.descriptor(), line);
  });
}

}  // namespace

bool OutputFile::is_standard_error() const {
  const std::string_view pattern = wanted() ? pattern_ : "";
  return pattern == "stderr" || pattern == "/dev/stderr";
}

void OutputFile::keep_open(collector::Collector& collector) {
  if (!wanted() || is_standard_error() || kept_.get() >= 0) return;
  collector.while_program_waits([&] {
    const os::File file(os::expand_path(pattern_).c_str(), kAppend);
    if (file.ok()) kept_.keep(file.descriptor());
  });
}

void OutputFile::keep_standard_error() {
  if (is_standard_error()) kept_.keep(STDERR_FILENO);
}

int OutputFile::write(std::string_view line) const {
  const int kept = kept_.get();
  if (is_standard_error() && kept < 0) return os::write_to_standard_error(line) ? 0 : EIO;
  if (is_standard_error()) return os::write_or_fail(kept, line);
  // A forked child has a file of its own if the name has %p, and if it may create one.
  const bool per_process = std::string_view(pattern_).find("%p") != std::string_view::npos;
  if (!per_process && kept >= 0) return os::write_or_fail(kept, line);
  const os::Path path = os::expand_path(pattern_);
  const int error = append_to(path.c_str(), line);
  return error != 0 && kept >= 0 ? os::write_or_fail(kept, line) : error;
}

void OutputFile::append(std::string_view line) {
  const int error = write(line);
  if (error == 0 || is_standard_error() || warned_.exchange(true)) return;
  os::warn((Text() << "MSGC_OPTIONS: cannot write the " << option_ << " file ("
                   << strerrordesc_np(error) << "): " << pattern_)
               .view());
}

}  // namespace msgc::report

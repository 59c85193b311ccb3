#include "workload.h"

#include <unistd.h>

#include <charconv>
#include <chrono>
#include <cstdio>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

namespace workload {
namespace {

double status_bytes(const char* field) {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    double kibibytes = 0;
    if (word == field && status >> kibibytes) return kibibytes * kKiB;
  }
  fail("cannot read /proc/self/status");
}

size_t parse_number(std::string_view text) {
  size_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  check(error == std::errc{} && end == text.end(), "an argument is not a number");
  return number;
}

}  // namespace

int run_main(int count, char** arguments, const char* allocator,
             std::initializer_list<Entry> entries) {
  std::vector<size_t> numbers;
  for (int i = 2; i < count; ++i) numbers.push_back(parse_number(arguments[i]));
  for (const Entry& entry : entries) {
    if (count < 2 || std::string_view(arguments[1]) != entry.name) continue;
    check(numbers.size() == entry.number_count, "wrong number of arguments");
    Dl_info library{};
    check(dladdr(dlsym(RTLD_DEFAULT, allocator), &library) != 0, "no allocator is loaded");
    printf("@library %s\n", library.dli_fname);
    entry.run(numbers);
    return 0;
  }
  fail("no such workload; see msgc_bench --commands");
}

void fail(const char* problem) {
  fprintf(stderr, "%s\n", problem);
  _exit(1);
}

void report(const char* metric, double value) { printf("@%s %f\n", metric, value); }

double now_ms() {
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  return std::chrono::duration<double, std::milli>(now).count();
}

double resident_bytes() { return status_bytes("VmRSS:"); }
double peak_resident_bytes() { return status_bytes("VmHWM:"); }

void on_threads(size_t count, void (*work)(size_t index)) {
  std::vector<std::jthread> others;
  for (size_t index = 1; index < count; ++index) others.emplace_back(work, index);
  work(0);
}

}  // namespace workload

// Large, long-lived services that leak, through malloc.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <string>
#include <utility>

#include "msgc.h"
#include "workload.h"

namespace workload {
namespace {

double cpu_ms() {
  timespec time{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return 1e3 * static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e6;
}

constexpr size_t kLeakSize = 200;

[[gnu::noinline]] void leak(size_t bytes) {
  for (size_t done = 0; done < bytes; done += kLeakSize)
    __asm__ volatile("" : : "r"(std::memset(std::malloc(kLeakSize), 1, kLeakSize)) : "memory");
}

// Chained entries in random buckets, from malloc or from one mapping of the program's own.
class Table {
 public:
  Table(size_t mebibytes, bool own_mapping) : count_(mebibytes * kMiB / (128 + sizeof(Entry*))) {
    const auto map = [](size_t size) {
      return mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    };
    const size_t table_size = count_ * sizeof(Entry*);
    buckets_ = static_cast<Entry**>(own_mapping ? map(table_size) : std::calloc(1, table_size));
    auto* const arena = static_cast<char*>(own_mapping ? map(count_ * 128) : nullptr);
    for (size_t key = 0; key < count_; ++key) {
      auto* const entry =
          static_cast<Entry*>(own_mapping ? arena + key * 128 : std::malloc(sizeof(Entry)));
      *entry = {bucket_of(key), key, 0, {}};
      entry->text.fill('v');
      bucket_of(key) = entry;
    }
  }

  // Three reads and a write.
  void serve() {
    for (int read = 0; read < 3; ++read) check(find().text[0] == 'v', "an entry was damaged");
    ++find().writes;
  }

 private:
  struct Entry {
    Entry* next;
    size_t key;
    size_t writes;
    std::array<char, 96> text;
  };

  Entry*& bucket_of(size_t key) {
    return buckets_[(key * 0x9e3779b97f4a7c15 >> 32) * count_ >> 32];
  }
  Entry& find() {
    const size_t key = random_.below(count_);
    Entry* entry = bucket_of(key);
    while (entry->key != key) entry = entry->next;
    return *entry;
  }

  size_t count_;
  Entry** buckets_;
  Random random_{1};
};

msgc_stats statistics() {
  msgc_stats stats{};
  if (const auto get = if_loaded<decltype(msgc_get_stats)>("msgc_get_stats"))
    get(&stats, sizeof stats);
  return stats;
}

// Serves flat out, and leaks 50 MB a second.
template <bool kOwnMapping>
void serve_and_leak(Numbers numbers) {
  constexpr double kSeconds = 24;
  Table table(numbers[0], kOwnMapping);
  const double start = now_ms();
  double worst = 0;
  size_t leaked = 0;
  for (double last = start; last < start + 1e3 * kSeconds;) {
    table.serve();
    // After a stall it catches up over many requests, not in one.
    if (static_cast<double>(leaked) < (last - start) * 50e3)
      leak(20 * kLeakSize), leaked += 20 * kLeakSize;
    const double now = now_ms();
    worst = std::max(worst, now - std::exchange(last, now));
  }
  report("stall", worst);
  report("stop", static_cast<double>(statistics().max_pause_us) / 1e3);
}

void without_userfaultfd(Numbers numbers) {
  std::array<sock_filter, 4> steps{{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_userfaultfd, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog filter{steps.size(), steps.data()};
  check(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0 &&
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0,
        "the filter was refused");
  serve_and_leak<false>(numbers);
}

// Is the only client of a redis server, which runs on the same allocator, and fills it.
void fill_redis(Numbers mebibytes) {
  constexpr size_t kBatch = 50, kBytesPerKey = 350;
  std::string folder = "/tmp/msgc-bench-XXXXXX";
  check(mkdtemp(folder.data()) != nullptr, "there is no folder for the socket");
  const std::string path = folder + "/socket";
  const std::array<const char*, 10> command{"redis-server", "--port", "0", "--unixsocket",
                                            path.c_str(),   "--save", "",  "--logfile",
                                            "/dev/null"};
  pid_t server = 0;
  check(posix_spawnp(&server, command[0], nullptr, nullptr, const_cast<char**>(command.data()),
                     environ) == 0,
        "redis-server did not start");
  sockaddr_un address{AF_UNIX, {}};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  const int connection = socket(AF_UNIX, SOCK_STREAM, 0);
  for (int tries = 0;
       connect(connection, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0; ++tries)
    check(tries < 1000 && usleep(10000) == 0, "redis-server did not listen");

  const std::string value(256, 'v');
  const double start = now_ms();
  double worst = 0;
  std::string requests;
  for (size_t key = 0; key < mebibytes[0] * kMiB / kBytesPerKey; requests.clear()) {
    for (size_t index = 0; index < kBatch; ++index)
      requests.append("SET key:")
          .append(std::to_string(key++))
          .append(" ")
          .append(value)
          .append("\r\n");
    const double sent = now_ms();
    std::array<char, kBatch * sizeof "+OK\r"> replies;
    check(write(connection, requests.data(), requests.size()) == std::ssize(requests) &&
              recv(connection, replies.data(), replies.size(), MSG_WAITALL) == std::ssize(replies),
          "redis-server did not answer");
    worst = std::max(worst, now_ms() - sent);
  }
  report("time", now_ms() - start);
  report("stall", worst);
  kill(server, SIGKILL);
  waitpid(server, nullptr, 0);
  unlink(path.c_str());
  rmdir(folder.c_str());
}

// Leaks 2 MB a second for two minutes, and does little else.
void leak_slowly(Numbers mebibytes) {
  constexpr int kTicks = 1200;
  Table table(mebibytes[0], false);
  const double live = resident_bytes();
  const double start = now_ms(), cpu_before = cpu_ms();
  for (int tick = 0; tick < kTicks; ++tick) {
    for (int request = 0; request < 100; ++request) table.serve();
    leak(200000);
    usleep(100000);
  }
  // A snapshot's time is that of a child.
  rusage children{};
  getrusage(RUSAGE_CHILDREN, &children);
  const double in_children =
      1e3 * static_cast<double>(children.ru_utime.tv_sec + children.ru_stime.tv_sec) +
      static_cast<double>(children.ru_utime.tv_usec + children.ru_stime.tv_usec) / 1e3;
  report("over_live", peak_resident_bytes() / live);
  report("core", 100 * (cpu_ms() - cpu_before + in_children) / (now_ms() - start));
}

void add_thread() {
  pthread_t thread;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 128 * kKiB);
  const auto idle = [](void*) -> void* {
    for (;;) pause();
  };
  check(pthread_create(&thread, &attributes, idle, nullptr) == 0, "a thread was refused");
}

void add_socket() { check(socket(AF_UNIX, SOCK_DGRAM, 0) >= 0, "a socket was refused"); }

// Neighbours differ in protection, so that they stay apart.
void add_mapping() {
  static bool writable = false;
  writable = !writable;
  void* const page = mmap(nullptr, 4 * kKiB, writable ? PROT_READ | PROT_WRITE : PROT_NONE,
                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  check(page != MAP_FAILED, "a mapping was refused");
  if (writable) *static_cast<char*>(page) = 1;
}

template <void (*kAdd)()>
void leak_beside(Numbers count) {
  const auto cost = [] {
    const double before = cpu_ms();
    leak(512 * kMiB);
    return cpu_ms() - before;
  };
  const double alone = cost();
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  for (size_t index = 0; index < count[0]; ++index) kAdd();
  report("slowdown", cost() / alone);
}

}  // namespace
}  // namespace workload

int main(int count, char** arguments) {
  using namespace workload;
  return run_main(count, arguments, "malloc",
                  {
                      {"redis", 1, fill_redis},
                      {"heap", 1, serve_and_leak<false>},
                      {"mapping", 1, serve_and_leak<true>},
                      {"no-userfaultfd", 1, without_userfaultfd},
                      {"slow-leak", 1, leak_slowly},
                      {"threads", 1, leak_beside<add_thread>},
                      {"sockets", 1, leak_beside<add_socket>},
                      {"mappings", 1, leak_beside<add_mapping>},
                  });
}

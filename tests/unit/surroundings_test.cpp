// What the library reads of its surroundings: options, control groups and seccomp filters.

#include <gtest/gtest.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <random>
#include <string>
#include <vector>

#include "os/limits/cgroup.h"
#include "os/options/option_values.h"
#include "os/options/options.h"
#include "os/sandbox/bpf.h"

namespace msgc::os {
namespace {

struct Parsed {
  explicit Parsed(std::string typed) : text(std::move(typed)) {
    options =
        parse_options(text.data(), [&](std::string_view line) { complaints.emplace_back(line); });
  }

  std::string text;
  std::vector<std::string> complaints;
  Options options;
};

TEST(Options, SizesInEverySpelling) {
  for (const char* text : {"2097152", "2M", "2m", "2 MiB", "2mb", "2048K", " 2 m i b ", "2.0M"}) {
    EXPECT_EQ(parse_size(text), 2 * kMiB) << text;
  }
  EXPECT_EQ(parse_size("1.5G"), 3 * kGiB / 2);
  EXPECT_EQ(parse_size("0"), 0U);
  for (const char* text : {"", "M", "-1", "1.5", "2X", "2MM", "0x10", "1e6", ".", "0.0000001K",
                           "18446744073709551616", "16777216T"}) {
    EXPECT_FALSE(parse_size(text)) << text;
  }
}

TEST(Options, CaseAndSpacesDoNotMatter) {
  const Parsed parsed(
      "\xef\xbb\xbf MAX-HEAP = 1 g ,,Leaks=KEEP,\tgrowth=50%\r\n,verify,concurrent=Off,"
      "kernel pointers=ignore,markers=3,log=STDERR,");
  EXPECT_TRUE(parsed.complaints.empty());
  EXPECT_EQ(parsed.options.max_heap, kGiB);
  EXPECT_EQ(parsed.options.growth, 50U);
  EXPECT_EQ(parsed.options.markers, 3U);
  EXPECT_EQ(parsed.options.concurrent, Concurrency::never);
  EXPECT_TRUE(parsed.options.keep_leaks && parsed.options.verify &&
              parsed.options.ignore_kernel_pointers);
  EXPECT_STREQ(parsed.options.log, "stderr");
}

TEST(Options, FileNamesAreKeptAsTyped) {
  const Parsed parsed(R"(stats= My Files/a=b\,c\\d\e.JSON ,log="x y")");
  EXPECT_STREQ(parsed.options.stats, R"(My Files/a=b,c\d\e.JSON)");
  EXPECT_STREQ(parsed.options.log, "x y");
}

TEST(Options, EachBadItemGetsOneLineAndChangesNothing) {
  const Parsed parsed("stress=1M,stress=much,stats=,gro\nwht=5,markers=65,leaks");
  EXPECT_EQ(parsed.options.stress, kMiB);
  const std::array named{"stress=\"much\"", "stats=", "gro?wht", "markers=\"65\"", "leaks="};
  ASSERT_EQ(parsed.complaints.size(), named.size());
  for (size_t index = 0; index < named.size(); ++index) {
    EXPECT_NE(parsed.complaints[index].find(named[index]), std::string::npos) << named[index];
  }
}

// A value that is cut in two must not take effect as its first half.
TEST(Options, CommasInsideNumbersAreRefused) {
  for (const char* text : {"max_heap=1,5G", "max_heap=1,000,000"}) {
    const Parsed parsed(text);
    EXPECT_EQ(parsed.options.max_heap, 0U) << text;
    EXPECT_EQ(parsed.complaints.size(), 1U) << text;
  }
}

TEST(Options, TimesInEverySpelling) {
  for (const char* text : {"90s", "1.5m", "1.5 MIN", "90000ms", "90000000us", "0.025h"}) {
    EXPECT_EQ(parse_duration(text), 90'000'000'000U) << text;
  }
  EXPECT_EQ(parse_duration("0"), 0U);
  for (const char* text : {"", "s", "10", "-1s", "1x", "1ss", "0.1ns", "9999999h"}) {
    EXPECT_FALSE(parse_duration(text)) << text;
  }
}

TEST(Options, TheSanitizersSeparatorsWork) {
  for (const std::string gap : {":", " ", ";", "; ", " : ", "\n", " --"}) {
    const Parsed parsed("stats=a:b c.json" + gap + "leaks=keep" + gap + "max heap = 1 G");
    EXPECT_TRUE(parsed.complaints.empty()) << gap;
    EXPECT_STREQ(parsed.options.stats, "a:b c.json") << gap;
    EXPECT_TRUE(parsed.options.keep_leaks) << gap;
    EXPECT_EQ(parsed.options.max_heap, kGiB) << gap;
  }
  const Parsed in_quotes("stats='a:leaks=keep' growth=7");
  EXPECT_STREQ(in_quotes.options.stats, "a:leaks=keep");
  EXPECT_EQ(in_quotes.options.growth, 7U);
  EXPECT_TRUE(in_quotes.complaints.empty() && !in_quotes.options.keep_leaks);
}

TEST(Options, AMistakeNeverLosesKeep) {
  for (const char* text : {"leak=keep", "leaks:keep", "leaks=keep verify", "stats=a|leaks=keep",
                           "stats=a:leak=KEEP", "stats=leaks=keep", "log=a\\,leaks=keep",
                           "\"leaks=keep\"", "growth=5leaks=keep", "stats=a leaks keep"}) {
    const Parsed parsed(text);
    EXPECT_TRUE(parsed.options.keep_leaks) << text;
    ASSERT_EQ(parsed.complaints.size(), 1U) << text;
    EXPECT_TRUE(parsed.complaints[0].starts_with("assuming leaks=keep")) << text;
  }
  EXPECT_TRUE(Parsed("stats=keep,log=/keep/a keeper").complaints.empty());
}

TEST(Options, OneThatDoesNothingAloneGetsALine) {
  EXPECT_EQ(Parsed("sample=0").complaints,
            std::vector<std::string>{"sample does nothing without report=FILE"});
  EXPECT_TRUE(Parsed("check,report=file").complaints.empty());
}

class CgroupTest : public testing::Test {
 protected:
  void SetUp() override { ASSERT_NE(mkdtemp(folder_.data()), nullptr); }
  void TearDown() override { ASSERT_EQ(std::system(("rm -r " + folder_).c_str()), 0); }

  void put(const std::string& name, const std::string& text) const {
    for (size_t end = 0; (end = name.find('/', end + 1)) != std::string::npos;) {
      mkdir((folder_ + "/" + name.substr(0, end)).c_str(), 0700);
    }
    FILE* const file = std::fopen((folder_ + "/" + name).c_str(), "w");
    ASSERT_NE(file, nullptr);
    std::fputs(text.c_str(), file);
    std::fclose(file);
  }
  std::string mount(const std::string& root, const std::string& point, const std::string& type) {
    return "30 20 0:26 " + root + " " + folder_ + "/" + point + " rw shared:4 - " + type + "\n";
  }

  std::string folder_ = testing::TempDir() + "cgroupXXXXXX";
  Cgroups groups_{folder_.c_str()};
};

TEST_F(CgroupTest, TheTightestAncestorCountsAndPageCacheIsRoom) {
  put("cgroup", "0::/a/b\n");
  put("mountinfo", mount("/", "my\\040groups", "cgroup2 cgroup2 rw"));
  put("my groups/a/b/memory.max", "max\n");
  put("my groups/a/b/cpu.max", "max 100000\n");
  EXPECT_FALSE(groups_.memory_room() || groups_.cpu_quota());

  put("my groups/a/b/memory.max", "5000\n");
  put("my groups/a/b/memory.current", "1000\n");
  put("my groups/a/memory.high", "9000\n");
  put("my groups/a/memory.current", "8000\n");
  put("my groups/a/memory.stat", "anon 7000\ninactive_file 300\nactive_file 200\nshmem 500\n");
  put("my groups/a/cpu.max", "250000 100000\n");
  EXPECT_EQ(groups_.memory_room(), 1500U);
  EXPECT_EQ(groups_.cpu_quota(), 3U);

  put("my groups/a/memory.current", "20000\n");
  EXPECT_EQ(groups_.memory_room(), 0U);
  put("cgroup", "0::/elsewhere\n");
  EXPECT_FALSE(groups_.memory_room());
}

TEST_F(CgroupTest, VersionOneAsAContainerSeesIt) {
  put("cgroup", "5:cpuset:/\n4:memory:/docker/id\n2:cpu,cpuacct:/docker/id\n0::/\n");
  put("mountinfo", mount("/", "unified", "cgroup2 cgroup2 rw") +
                       mount("/docker/id", "memory", "cgroup cgroup rw,memory") +
                       mount("/docker/id", "cpu", "cgroup cgroup rw,cpu,cpuacct") +
                       mount("/", "cpuset", "cgroup cgroup rw,cpuset"));
  put("memory/memory.limit_in_bytes", "9223372036854771712\n");
  put("cpu/cpu.cfs_quota_us", "-1\n");
  put("cpu/cpu.cfs_period_us", "100000\n");
  EXPECT_FALSE(groups_.memory_room() || groups_.cpu_quota());

  put("memory/memory.limit_in_bytes", "4096\n");
  put("memory/memory.usage_in_bytes", "3000\n");
  put("memory/memory.stat", "inactive_file 1\ntotal_inactive_file 904\n");
  put("cpu/cpu.cfs_quota_us", "50000\n");
  EXPECT_EQ(groups_.memory_room(), 2000U);
  EXPECT_EQ(groups_.cpu_quota(), 1U);
}

TEST_F(CgroupTest, NoFilesMeanNoLimit) {
  EXPECT_FALSE(groups_.memory_room() || groups_.cpu_quota());
}

sock_filter step(int code, uint32_t constant = 0, uint8_t if_true = 0, uint8_t if_false = 0) {
  return {static_cast<uint16_t>(code), if_true, if_false, constant};
}

// Lets all but getppid through. That fails with an error number worked out from its arguments.
std::vector<sock_filter> random_filter(std::mt19937& random) {
  const auto pick = [&](std::initializer_list<int> from) {
    return from.begin()[random() % from.size()];
  };
  std::vector filter{step(BPF_LD | BPF_ABS), step(BPF_JMP | BPF_JEQ, SYS_getppid, 1, 0),
                     step(BPF_RET, SECCOMP_RET_ALLOW), step(BPF_ST, 0), step(BPF_STX, 1)};
  for (int count = 0; count < 12; ++count) {
    const int source = pick({BPF_K, BPF_X});
    const std::array choices{
        step(BPF_LD | BPF_ABS, 16 + 4 * (random() % 12)),
        step(pick({BPF_LD, BPF_LDX}) | pick({BPF_IMM, BPF_LEN, BPF_MEM}), random() % 2),
        step(pick({BPF_ST, BPF_STX}), random() % 2),
        step(BPF_MISC | pick({BPF_TAX, BPF_TXA})),
        step(BPF_ALU | source | pick({BPF_ADD, BPF_SUB, BPF_MUL, BPF_AND, BPF_OR, BPF_XOR}),
             random()),
        step(BPF_ALU | pick({BPF_DIV, BPF_NEG, BPF_LSH | source, BPF_RSH | source}),
             1 + random() % 31),
        step(BPF_JMP | source | pick({BPF_JEQ, BPF_JGT, BPF_JGE, BPF_JSET}), random(), random() % 2,
             random() % 2),
        step(BPF_JMP | BPF_JA, random() % 2)};
    filter.push_back(choices[random() % choices.size()]);
  }
  filter.insert(filter.end(),
                {step(BPF_ALU | BPF_ADD | BPF_X), step(BPF_ALU | BPF_AND, 0x7ff),
                 step(BPF_ALU | BPF_OR, SECCOMP_RET_ERRNO | 0x800), step(BPF_RET | BPF_A)});
  return filter;
}

// Of two filters that give an error, the later counts.
bool agrees_with_the_kernel() {
  std::mt19937 random(1);
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  for (int trial = 0; trial < 300; ++trial) {
    std::vector filter = random_filter(random);
    const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) return false;
    seccomp_data call{};
    call.nr = SYS_getppid;
    auto& words = call.args;
    for (auto& word : words) word = uint64_t{random()} << 32 | random();
    ::syscall(SYS_getppid, words[0], words[1], words[2], words[3], words[4], words[5]);
    if (run_filter(filter, call) != (SECCOMP_RET_ERRNO | errno)) return false;
  }
  return true;
}

TEST(Bpf, AgreesWithTheKernelOnRandomFilters) {
  EXPECT_EXIT(_exit(agrees_with_the_kernel() ? 0 : 1), testing::ExitedWithCode(0), "");
}

TEST(Bpf, AFilterThatGoesWrongKills) {
  const std::array divides_by_zero{step(BPF_ALU | BPF_DIV | BPF_X),
                                   step(BPF_RET, SECCOMP_RET_ALLOW)};
  EXPECT_EQ(run_filter(divides_by_zero, {}), SECCOMP_RET_KILL_THREAD);
}

}  // namespace
}  // namespace msgc::os

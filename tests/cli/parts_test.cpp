// The parts of reporting that can be tried alone, and seeded fuzzing of the two parsers.
#include <gtest/gtest.h>

#include <regex.h>
#include <cmath>
#include <random>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/formats/formats.h"
#include "cli/names/demangle.h"
#include "cli/records/arithmetic.h"
#include "cli/records/reader.h"
#include "cli/strings.h"
#include "os/options/options.h"
#include "report/output/format.h"
#include "report/samples/sampling.h"

namespace msgc::cli {
namespace {

using Random = std::mt19937_64;
using Words = std::vector<std::string>;

const std::string& pick(const Words& words, Random& random) {
  return words[random() % words.size()];
}

std::string joined(const Words& words, size_t most, Random& random) {
  std::string text;
  for (size_t count = random() % (most + 1); count > 0; --count) text += pick(words, random);
  return text;
}

// Half of the edits put one extreme number for another, which leaves the syntax whole.
std::string mutated(std::string text, const Words& words, Random& random) {
  constexpr const char* kDigits = "0123456789";
  for (size_t edits = 1 + random() % 2; edits > 0; --edits) {
    const size_t at = random() % text.size();
    const size_t number = text.find_first_of(kDigits, text.find(':', at));
    if (random() % 2 == 0 && number != std::string::npos) {
      text.replace(number, text.find_first_not_of(kDigits, number) - number,
                   pick({"0", "1", "9223372036854775808", "18446744073709551615"}, random));
      continue;
    }
    const Words noise = {pick(words, random), std::string(1, static_cast<char>(random())),
                         text.substr(random() % text.size(), random() % 40)};
    text.replace(at, random() % 4, pick(noise, random));
  }
  return text;
}

std::string error_from(const auto& action) {
  try {
    action();
  } catch (const Error& error) {
    return error.what();
  }
  return {};
}

const Words kJsonWords = {"0",       "1",     "18446744073709551615",
                          "-1",      "1e999", "[]",
                          "{}",      "null",  "%",
                          "%00",     "%ff",   "\"",
                          "\\u0000", ",",     "[",
                          "]",       "<"};

std::string body_of_fixture() {
  const std::string whole = read_file(FIXTURE, SIZE_MAX);
  return whole.substr(0, whole.rfind(report::kChecksumKey));
}

std::string sealed(const std::string& body) {
  report::Checksum checksum;
  checksum.add(body);
  return body + std::string(report::kChecksumKey) + std::to_string(checksum.value()) + "}\n";
}

TEST(Record, EveryCutIsRejected) {
  const std::string whole = sealed(body_of_fixture());
  EXPECT_EQ(parse_record(whole).accounts.size(), 4);
  for (size_t size = 1; size + 1 < whole.size(); ++size) {
    const std::string error = error_from([&] { parse_record(whole.substr(0, size)); });
    ASSERT_NE(error.find("cut off"), std::string::npos) << size << ": " << error;
  }
}

TEST(Record, EveryChangedByteIsRejected) {
  const std::string whole = sealed(body_of_fixture());
  Random random(1);
  for (size_t at = 0; at + 1 < whole.size(); ++at) {
    std::string changed = whole;
    changed[at] = static_cast<char>(changed[at] ^ (1 + random() % 255));
    ASSERT_NE(error_from([&] { parse_record(changed); }), "") << at;
  }
}

struct Text final : Sink {
  void write(std::string_view bytes) override { all += bytes; }
  std::string all;
};

// The fixture with what later releases have added to it.
std::string body_with_growth() {
  std::string body = body_of_fixture();
  body.insert(body.find(R"("holds":)"),
              R"("reachable":[9000000,9],"history":[0,4000000,9000000],"coded":[8,1],)"
              R"("holders":[{"kind":"variable","place":[1,64]},{"kind":"stack","thread":7}],)");
  return body + R"("snapshots":[[0,9,9,0,0],[5,90,9,40,0],[9,900,9,90,1]],)";
}

TEST(Record, FuzzBehindAGoodChecksum) {
  const std::string body = body_with_growth();
  const Record whole = parse_record(sealed(body));
  ASSERT_EQ(whole.accounts[0].grown, 9e6);
  Random random(2);
  Symbolizer symbolizer({});
  int accepted = 0, rejected = 0;
  for (int round = 0; round < 2000; ++round) {
    const std::string bytes = sealed(mutated(body, kJsonWords, random));
    const std::string error = error_from([&] {
      Record record = parse_record(bytes);
      if (round % 3 == 1) record = merge({record, whole});
      if (round % 3 == 2) subtract(record, whole);
      const Findings findings(record, symbolizer, {});
      for (const Format& format : formats()) {
        Text text;
        format.write(findings, text);
        text.flush();
        EXPECT_TRUE(format.name == "pprof" || is_utf8(text.all)) << bytes;
      }
    });
    ++(error.empty() ? accepted : rejected);
  }
  EXPECT_GT(accepted, 200);
  EXPECT_GT(rejected, 200);
}

TEST(Record, UnknownFieldsAreIgnoredHoweverDeep) {
  const std::string nested = std::string(200000, '[') + std::string(200000, ']');
  EXPECT_EQ(parse_record(sealed(body_of_fixture() + "\"later\":" + nested + ",")).accounts.size(),
            4);
}

TEST(Options, FuzzNeverSpoilsAGoodItem) {
  Words words = {"=",
                 "=",
                 ",",
                 ",",
                 " ",
                 "\\",
                 "\"",
                 "'",
                 "0",
                 "1",
                 "9999999999999999999999",
                 ".",
                 "K",
                 "gib",
                 "%p",
                 "-",
                 "\n",
                 "\xff",
                 "auto",
                 std::string(500, 'x')};
  for (const os::OptionSpec& spec : os::option_table()) {
    if (spec.key != "sample") words.push_back(std::string(spec.key) + "=");
  }
  Random random(3);
  int complaints = 0;
  for (int round = 0; round < 20000; ++round) {
    const std::string typed = "sample=3K," + joined(words, 12, random) + " ,stress=5";
    std::string text = typed;
    const os::Options options = os::parse_options(text.data(), [&](std::string_view complaint) {
      ++complaints;
      EXPECT_EQ(complaint.find('\n'), std::string::npos);
    });
    ASSERT_EQ(options.sample, 3072) << typed;
    ASSERT_EQ(options.stress, 5) << typed;
    for (const char* path : {options.report, options.stats, options.log}) {
      ASSERT_TRUE(path == nullptr || (path[0] != '\0' && std::strlen(path) < typed.size()));
    }
  }
  EXPECT_GT(complaints, 10000);
}

TEST(Suppressions, PatternsMatchLikeTheirRegularExpressions) {
  Random random(4);
  for (int round = 0; round < 3000; ++round) {
    const std::string pattern =
        joined({"^"}, 1, random) + joined({"a", "b", "*"}, 5, random) + joined({"$"}, 1, random);
    const std::string name = "a" + joined({"a", "b"}, 6, random);
    std::string expression;
    for (const char letter : pattern) expression += letter == '*' ? ".*" : std::string(1, letter);
    regex_t compiled;
    ASSERT_EQ(regcomp(&compiled, expression.c_str(), REG_NOSUB), 0);
    EXPECT_EQ(pattern_matches(pattern, name), regexec(&compiled, name.c_str(), 0, nullptr, 0) == 0)
        << pattern << " on " << name;
    regfree(&compiled);
  }
}

TEST(Suppressions, FilesAsPeopleSaveThem) {
  using namespace std::string_literals;
  SourceFrame frame;
  frame.function = "é";
  for (const std::string& text :
       {"leak:^é$"s, "\xef\xbb\xbfleak:é\r\n"s, "# note\rleak:é\r"s, "\n\t Leak : é\xc2\xa0\n\n"s,
        "\xff\xfel\0e\0a\0k\0:\0\xe9\0"s, "\xfe\xff\0l\0e\0a\0k\0:\0\xe9"s}) {
    Suppressions suppressions;
    suppressions.add_text(text, "file");
    EXPECT_NE(suppressions.match({frame}, true), nullptr) << text;
  }
  for (const std::string bad : {"leak", "leak:", "race:f", "f", "leak:\xe9"}) {
    const std::string error =
        error_from([&] { Suppressions().add_text("\r\n\r\n" + bad, "file"); });
    EXPECT_TRUE(error.starts_with("file:3: ")) << error;
  }
}

TEST(Suppressions, HideWhatHangsOnlyFromSuppressedBlocks) {
  Record record;
  record.modules = {{.path = "known", .build_id = ""}, {.path = "new", .build_id = ""}};
  const auto add = [&](size_t module, Tally direct, Tally indirect, std::vector<size_t> holds) {
    StackAccount& account = record.accounts.emplace_back();
    account.stack = {{module, 0}};
    account.direct = direct;
    account.indirect = indirect;
    account.holds = std::move(holds);
  };
  add(0, {1, 1}, {}, {1, 3});
  add(1, {}, {2, 1}, {2});
  add(1, {}, {4, 1}, {1});
  add(1, {}, {8, 1}, {});
  add(1, {16, 1}, {}, {3});
  Suppressions suppressions;
  suppressions.add_text("leak:known", "file");
  Symbolizer symbolizer({});
  const Findings findings(record, symbolizer, suppressions);
  EXPECT_EQ(findings.leaked().bytes, 8 + 16);
  EXPECT_EQ(findings.suppressed.at("known").bytes, 1 + 2 + 4);
}

const std::vector<std::pair<std::string, std::string>> kRustNames = {
    {"_ZN4shop5Order3new17h0123456789abcdefE", "shop::Order::new"},
    {"_ZN45_$LT$shop..Cart$u20$as$u20$core..ops..Add$GT$3add17h0123456789abcdefE.llvm.7",
     "<shop::Cart as core::ops::Add>::add"},
    {"_RNvNtCs1a_4shop5stock6refill", "shop::stock::refill"},
    {"_RNCNvCs1a_4shop4mains_0B3_", "shop::main::{closure#1}"},
    {"_RINvCs1a_4shop4fillQShTlbEAjj4_E", "shop::fill::<&mut [u8], (i32, bool), [usize; 4]>"},
    {"_RNvXCs1a_4shopINtB2_4CartmENtB2_5Total3sum", "<shop::Cart<u32> as shop::Total>::sum"},
};

TEST(Names, RustIsDemangled) {
  for (const auto& [symbol, name] : kRustNames) EXPECT_EQ(demangle(symbol.c_str()), name);
  EXPECT_EQ(demangle("_ZN4shop17handle_all_ordersEv"), "shop::handle_all_orders()");
  EXPECT_EQ(demangle("_RB_"), "_RB_");
}

TEST(Names, FuzzNeverHangs) {
  Random random(6);
  for (int round = 0; round < 5000; ++round) {
    const std::string symbol =
        mutated(kRustNames[round % kRustNames.size()].first,
                {"B_", "B0_", "I", "E", "N", "$", "99", "<", ">", "D", "F"}, random);
    ASSERT_TRUE(is_utf8(shorten(demangle(symbol.c_str())))) << symbol;
  }
}

TEST(Names, LongTemplateArgumentsAreLeftOut) {
  const std::string text =
      "std::__cxx11::basic_string<char, std::char_traits<char>, std::allocator<char> >";
  EXPECT_EQ(shorten("std::vector<Item, std::allocator<Item> >::push(" + text + " const&)"),
            "std::vector<...>::push(std::string const&)");
  for (const char* name :
       {"Box<int>::operator<<(Box<int> const&)", "operator<(A, B) [with a long tail ->]",
        "<a::very::long::Type as another::long::Trait>::run"}) {
    EXPECT_EQ(shorten(name), name);
  }
}

TEST(Sampling, MatchesTheExponentialDistribution) {
  Random random(5);
  for (int round = 0; round < 10000; ++round) {
    const uint64_t bits = (random() >> random() % 40) | 1;
    const double gap = -std::log(static_cast<double>(bits) * 0x1p-64) * 1e6;
    ASSERT_NEAR(report::sampling_gap(1000000, bits), gap, 2);
    const size_t size = 1 + (random() >> (30 + random() % 34));
    const double chance = -std::expm1(-static_cast<double>(size) / 1e6);
    ASSERT_NEAR(report::sampling_chance(1000000, size) / chance, 1, 1e-6) << size;
  }
  EXPECT_EQ(report::sampling_chance(0, 0), 1);
}

TEST(Timeline, StaysBoundedAndKeepsTheExtremes) {
  report::Timeline timeline;
  for (uint64_t time = 1; time <= 100000; ++time) {
    timeline.add({time, time == 777 ? 9U : 1U, 0, 2 * time, time == 4321 ? 5U : 1U});
  }
  const auto moments = timeline.moments();
  EXPECT_GT(moments.size(), report::Timeline::kCapacity / 2);
  EXPECT_TRUE(std::ranges::is_sorted(moments, {}, &Moment::time_us));
  EXPECT_EQ(moments.back().reclaimed_bytes, 200000);
  EXPECT_EQ(std::ranges::max(moments, {}, &Moment::heap_bytes).heap_bytes, 9);
  EXPECT_EQ(std::ranges::max(moments, {}, &Moment::pause_us).pause_us, 5);
}

}  // namespace
}  // namespace msgc::cli

#include <algorithm>
#include <array>
#include <cstdio>

#include "driver/output.h"

namespace bench {
namespace {

using Grid = std::vector<Strings>;

// Columns that the text takes in a terminal: its UTF-8 characters.
size_t width_of(const std::string& text) {
  return std::count_if(text.begin(), text.end(), [](char c) { return (c & 0xc0) != 0x80; });
}

// The first row is the header. The first column is aligned left, and the figures right.
std::string render(Grid grid) {
  std::vector<size_t> widths(grid.front().size(), 3);
  for (const Strings& row : grid) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], width_of(row[i]));
  }
  Strings rule;
  for (const size_t width : widths) {
    rule.push_back(std::string(width - 1, '-') + (rule.empty() ? '-' : ':'));
  }
  grid.insert(grid.begin() + 1, rule);

  std::string text;
  for (Strings& row : grid) {
    row.resize(widths.size());
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - width_of(row[i]), ' ');
      text += "| " + (i == 0 ? row[i] + padding : padding + row[i]) + " ";
    }
    text += "|\n";
  }
  return text;
}

std::string with_unit(double value, const std::string& unit) {
  if (std::isnan(value)) return "failed";
  const bool attached = unit.empty() || unit == "%" || unit == "×";
  if (unit.empty() && value == std::floor(value)) return std::to_string(std::lround(value));
  return rounded(value) + (attached ? "" : " ") + unit;
}

double geometric_mean(const std::vector<double>& values) {
  double sum = 0;
  for (const double value : values) sum += std::log(value);
  return std::exp(sum / static_cast<double>(values.size()));
}

double worst(const std::vector<double>& values) {
  const bool failed = std::any_of(values.begin(), values.end(), [](double v) { return v != v; });
  return failed ? NAN : *std::max_element(values.begin(), values.end());
}

// The rows of one table for one subject.
class Rows {
 public:
  Rows(const Results& results, const Table& table, const Contender& subject, bool complete)
      : results_(results), table_(table), subject_(subject), complete_(complete) {}

  void append_to(Grid& grid) const {
    const Benchmark& benchmark = results_.benchmark;
    for (const Workload& workload : benchmark.workloads) grid.push_back(workload_row(workload));
    if (benchmark.workloads.size() < 2) return;
    if (table_.ratios && !benchmark.peers.empty()) {
      grid.push_back(summary_row(kMean, geometric_mean));
      if (has_goal(kWorst)) grid.push_back(summary_row(kWorst, worst));
    }
    if (has_goal(kGrowth)) grid.push_back(growth_row());
  }

 private:
  [[nodiscard]] double figure(const Workload& workload, const Contender& contender) const {
    return results_.median(workload, contender, table_.metric);
  }

  [[nodiscard]] double ratio(const Workload& workload, const Contender& peer) const {
    return figure(workload, subject_) / figure(workload, peer);
  }

  [[nodiscard]] std::string label(const std::string& row) const {
    return subject_.name == "msgc" ? row : row + ", " + subject_.name;
  }

  [[nodiscard]] bool has_goal(const char* row) const {
    return std::any_of(table_.goals.begin(), table_.goals.end(),
                       [&](const Goal& goal) { return goal.row == row; });
  }

  // `value` is a ratio to the peer's figure, `theirs`, if there is a peer.
  [[nodiscard]] std::string verdict(const std::string& row, const std::string& peer, double value,
                                    double theirs = 1) const {
    const bool summary = row == kMean || row == kWorst || row == kGrowth;
    if (summary && !complete_) return "";
    for (const Goal& goal : table_.goals) {
      const Strings& names = goal.subjects;
      const bool for_subject = names.empty()
                                   ? !subject_.on_request
                                   : std::count(names.begin(), names.end(), subject_.name) > 0;
      const bool for_row = goal.row == row || (goal.row == kEveryWorkload && !summary);
      if (for_subject && for_row && goal.peer == peer) {
        const bool met = value <= goal.limit + goal.allowance / theirs;
        return "; goal ≤ " + rounded(goal.limit) +
               (goal.allowance != 0 ? " + " + with_unit(goal.allowance, table_.unit) : "") +
               (met ? ", met" : ", **missed**");
      }
    }
    return "";
  }

  [[nodiscard]] Strings workload_row(const Workload& workload) const {
    const double own = figure(workload, subject_);
    Strings row{label(workload.name),
                with_unit(own, table_.unit) + verdict(workload.name, "", own)};
    for (const Contender& peer : results_.benchmark.peers) {
      const std::string theirs = with_unit(figure(workload, peer), table_.unit);
      const double value = ratio(workload, peer);
      row.push_back(!table_.ratios || std::isnan(value)
                        ? theirs
                        : with_unit(value, "×") + " (" + theirs + ")" +
                              verdict(workload.name, peer.name, value, figure(workload, peer)));
    }
    return row;
  }

  [[nodiscard]] Strings summary_row(const char* name,
                                    double (*summarise)(const std::vector<double>&)) const {
    Strings row{label(name), ""};
    for (const Contender& peer : results_.benchmark.peers) {
      std::vector<double> ratios;
      for (const Workload& workload : results_.benchmark.workloads) {
        ratios.push_back(ratio(workload, peer));
      }
      const double value = summarise(ratios);
      row.push_back(with_unit(value, "×") + verdict(name, peer.name, value));
    }
    return row;
  }

  [[nodiscard]] Strings growth_row() const {
    const std::vector<Workload>& workloads = results_.benchmark.workloads;
    const double value = figure(workloads.back(), subject_) / figure(workloads.front(), subject_);
    return {label(kGrowth), with_unit(value, "×") + verdict(kGrowth, "", value)};
  }

  const Results& results_;
  const Table& table_;
  const Contender& subject_;
  bool complete_;
};

}  // namespace

std::string rounded(double value) {
  const double size = std::fabs(value);
  int decimals = 0;
  if (size < 100 && size != 0) {
    decimals = 1 + static_cast<int>(size < 10) + static_cast<int>(size < 0.1);
  }
  std::array<char, 32> text{};
  snprintf(text.data(), text.size(), "%.*f", decimals, value);
  return text.data();
}

std::string markdown(const Results& results, bool complete) {
  const Benchmark& benchmark = results.benchmark;
  std::string text = "### " + benchmark.title + "\n\n";
  for (const Table& table : benchmark.tables) {
    Grid grid{{table.title, "msgc"}};
    for (const Contender& peer : benchmark.peers) {
      grid.front().push_back((table.ratios ? "msgc ÷ " : "") + peer.name);
    }
    for (const Contender& subject : benchmark.subjects) {
      Rows(results, table, subject, complete).append_to(grid);
    }
    text += render(grid) + "\n";
  }
  return text;
}

}  // namespace bench

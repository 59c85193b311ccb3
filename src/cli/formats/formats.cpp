#include "cli/formats/formats.h"

#include <strings.h>

namespace msgc::cli {

const std::vector<Format>& formats() {
  static const std::vector<Format> all = {
      {"text", {}, write_text},
      {"json", {".json", ".jsonl"}, write_json},
      {"html", {".html", ".htm"}, write_html},
      {"pprof", {".pprof", ".pb.gz", ".pb", ".pprof.gz"}, write_pprof},
      {"folded", {".folded", ".collapsed"}, write_folded},
      {"jeprof", {".jeprof", ".heap"}, write_jeprof},
  };
  return all;
}

const Format& choose_format(std::string_view name, std::string_view output) {
  const auto ends_output = [&](std::string_view end) {
    return output.size() >= end.size() &&
           strncasecmp(output.end() - end.size(), end.data(), end.size()) == 0;
  };
  for (const Format& format : formats()) {
    if (name.empty() ? std::ranges::any_of(format.extensions, ends_output) : name == format.name) {
      return format;
    }
  }
  return formats().front();
}

}  // namespace msgc::cli

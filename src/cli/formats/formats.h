// The forms in which findings are written.
#pragma once

#include <string>

#include "cli/files.h"
#include "cli/findings.h"

namespace msgc::cli {

struct Format {
  std::string_view name;
  std::vector<std::string_view> extensions;
  void (*write)(const Findings& findings, Sink& out);
};

const std::vector<Format>& formats();

// The format called `name`; if that is empty, the one that goes with the output's extension, or
// else text.
const Format& choose_format(std::string_view name, std::string_view output);

void write_text(const Findings& findings, Sink& out);
// One line.
void write_json(const Findings& findings, Sink& out);
// jemalloc's heap profile, with the leaks as the memory in use.
void write_jeprof(const Findings& findings, Sink& out);
// A compressed profile.proto.
void write_pprof(const Findings& findings, Sink& out);
// A line for each stack, as flame graph tools take them.
void write_folded(const Findings& findings, Sink& out);
// A page that needs no other file.
void write_html(const Findings& findings, Sink& out);

}  // namespace msgc::cli

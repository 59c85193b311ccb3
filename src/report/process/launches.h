// Under report_all=1, the programs that this process has started. One that leaves no record of its
// own was not observed, and only this list can tell the command that it existed.
#pragma once

#include <string_view>

#include "base/base.h"

namespace msgc::report {

// `process` is 0 if it is not known, for a program that is certain not to get the library.
void note_launch(int process, const char* path);

void for_each_launch(FunctionRef<void(int process, std::string_view path)> visit);
void forget_launches();

// Lives around a call of exec, and takes the note back if that fails. `path` may be null.
// `write_record` is called if a note was made, as a successful call leaves no later chance.
class Launch : Pinned {
 public:
  Launch(const char* path, void (*write_record)());
  ~Launch();

 private:
  int process_ = 0;
};

}  // namespace msgc::report

// No site is convicted until a search has shown that its lost objects are not kept by coded
// addresses. One search clears every site that it finds nothing about, until that site has lost
// twice as much, so searches are rare.
#pragma once

#include "sites/sites.h"

namespace msgc::sites {

class Clearance : Pinned {
 public:
  // Each of the judge's looks has one search at most.
  void begin_look() { has_searched_ = false; }

  // Whether this innocent site may be convicted. If its addresses are found, it is protected.
  bool clears(Sites& sites, Site& site);

  // A search takes longer than the program should wait for it.
  bool is_searching() const { return is_searching_; }

 private:
  void search(Sites& sites);

  std::atomic<bool> is_searching_{false};
  bool has_searched_ = false;
  unsigned failures_ = 0;  // in a row
};

}  // namespace msgc::sites

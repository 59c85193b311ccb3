// What a scan of the process hands to its visitor.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstring>

#include "roots/process.h"
#include "test_client.h"

namespace msgc::test {
namespace {

constexpr int kWritable = PROT_READ | PROT_WRITE;
constexpr int kAnonymous = MAP_PRIVATE | MAP_ANONYMOUS;

struct Mappings {
  size_t count = 1;
  size_t size = kMiB;
  size_t filled = 1;  // bytes of each
  int protection = kWritable;
  int flags = kAnonymous;
  int file = -1;
};

// Makes such mappings, and returns how many need not be read while the world is stopped.
size_t count_deferred(const Mappings& each) {
  struct Counter final : roots::Visitor {
    void visit(Range /*bytes*/, const roots::Origin& /*origin*/) override {}
    void visit_large(Range pages, FunctionRef<void(Range)> /*scan_now*/) override {
      offered += room.overlaps(pages) ? 1 : 0;
    }
    Range room;
    size_t offered = 0;
  } counter;
  constexpr size_t kGuard = 4 * kKiB;
  const size_t total = each.count * (each.size + kGuard) + kGuard;
  auto* const room = static_cast<char*>(mmap(nullptr, total, PROT_NONE, kAnonymous, -1, 0));
  counter.room = Range::of(room, total);
  for (char* start = room + kGuard; start < room + total; start += each.size + kGuard) {
    EXPECT_EQ(mmap(start, each.size, kWritable, each.flags | MAP_FIXED, each.file, 0), start);
    std::memset(start, 1, each.filled);
    EXPECT_EQ(mprotect(start, each.size, each.protection), 0);
  }

  const collector::Exclusive exclusive;
  Skip skip = Skip::abandoned;
  collector::OwnStack stack;
  stack.allocate();
  stack.run([&](const collector::Caller& caller) {
    const world::StoppedWorld world({}, caller);
    skip = roots::scan_process(world, counter, roots::Precision::normal);
    roots::before_resuming();
  });
  EXPECT_EQ(skip, Skip::none);
  munmap(room, total);
  return counter.offered;
}

TEST(Roots, TheProcessesOwnMemoryCanBeScannedLater) {
  fresh_client();
  for (const int protection : {PROT_READ, kWritable, kWritable | PROT_EXEC})
    EXPECT_EQ(count_deferred({.protection = protection}), 1) << protection;
  const int zero = open("/dev/zero", O_RDONLY | O_CLOEXEC);
  EXPECT_EQ(count_deferred({.flags = MAP_PRIVATE, .file = zero}), 1);
  close(zero);
}

TEST(Roots, PiecesOfAHeapCanBeScannedLaterAndTheStacksOfFibersAreNot) {
  fresh_client();
  constexpr size_t kSize = 256 * kKiB;
  EXPECT_GE(count_deferred({.count = 400, .size = kSize, .filled = kSize}), 380);
  EXPECT_EQ(count_deferred({.count = 400, .size = kSize, .filled = 16 * kKiB}), 0);
}

TEST(Roots, MemoryThatOthersCanChangeOrNobodyCanReadIsScannedAtOnce) {
  fresh_client();
  EXPECT_EQ(count_deferred({.protection = PROT_NONE}), 0);
  EXPECT_EQ(count_deferred({.flags = MAP_SHARED | MAP_ANONYMOUS}), 0);
  const int file = memfd_create("roots", MFD_CLOEXEC);
  ASSERT_EQ(ftruncate(file, kMiB), 0);
  EXPECT_EQ(count_deferred({.flags = MAP_PRIVATE, .file = file}), 0);
  close(file);
}

}  // namespace
}  // namespace msgc::test

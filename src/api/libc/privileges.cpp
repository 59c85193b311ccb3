// Changes of credentials, of namespaces and of sandbox.

#include <grp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cstdarg>

#include "api/libc/process.h"
#include "api/libc/wrapper.h"

// libc defines this, but has no header for it.
extern "C" int capset(void* header, void* data) noexcept;

namespace msgc::api {
namespace {

int alone(auto next, auto... arguments) {
  return static_cast<int>(run_alone([&]() -> long { return next(arguments...); }));
}

}  // namespace

MSGC_WRAPPER int setuid(uid_t user) noexcept { return alone(MSGC_NEXT(setuid), user); }
MSGC_WRAPPER int setgid(gid_t group) noexcept { return alone(MSGC_NEXT(setgid), group); }
MSGC_WRAPPER int seteuid(uid_t user) noexcept { return alone(MSGC_NEXT(seteuid), user); }
MSGC_WRAPPER int setegid(gid_t group) noexcept { return alone(MSGC_NEXT(setegid), group); }

MSGC_WRAPPER int setreuid(uid_t real, uid_t effective) noexcept {
  return alone(MSGC_NEXT(setreuid), real, effective);
}

MSGC_WRAPPER int setregid(gid_t real, gid_t effective) noexcept {
  return alone(MSGC_NEXT(setregid), real, effective);
}

MSGC_WRAPPER int setresuid(uid_t real, uid_t effective, uid_t saved) noexcept {
  return alone(MSGC_NEXT(setresuid), real, effective, saved);
}

MSGC_WRAPPER int setresgid(gid_t real, gid_t effective, gid_t saved) noexcept {
  return alone(MSGC_NEXT(setresgid), real, effective, saved);
}

MSGC_WRAPPER int setgroups(size_t count, const gid_t* groups) noexcept {
  return alone(MSGC_NEXT(setgroups), count, groups);
}

MSGC_WRAPPER int capset(void* header, void* data) noexcept {
  return alone(MSGC_NEXT(capset), header, data);
}

MSGC_WRAPPER int chroot(const char* path) noexcept { return alone(MSGC_NEXT(chroot), path); }

MSGC_WRAPPER int setns(int descriptor, int kind) noexcept {
  return alone(MSGC_NEXT(setns), descriptor, kind);
}

MSGC_WRAPPER int unshare(int flags) noexcept {
  return static_cast<int>(run_unshare(flags, [&]() -> long { return MSGC_NEXT(unshare)(flags); }));
}

MSGC_WRAPPER int prctl(int option, ...) noexcept {
  os::SyscallArguments words{option};
  va_list rest;
  va_start(rest, option);
  for (size_t index = 1; index < 5; ++index) words[index] = va_arg(rest, long);
  va_end(rest);
  return static_cast<int>(run_prctl(words, [&]() -> long {
    return MSGC_NEXT(prctl)(option, words[1], words[2], words[3], words[4]);
  }));
}

}  // namespace msgc::api

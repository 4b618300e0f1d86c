#include <gmock/gmock.h>

#include <cstring>

#include "tests/ulibfs/preload/shell.h"
#include "ulibfs/preload/patch/plan.h"

namespace mssdfs {
namespace {

using preload::Plan;
using preload::Site;

class Scanner : public testing::Test {
 protected:
  // `path` is a word of the shell's.
  void Scan(const std::string& path, const std::string& option = "") {
    const std::string output =
        shell_.Run("$(dirname $(which mssdfs))/../lib/mssdfs-scan-sites " + option + " <" + path);
    ASSERT_THAT(output, testing::EndsWith("status 0\n"));
    Plan plan{};
    std::memcpy(&plan, output.data(), sizeof(plan));
    verdict_ = plan.verdict;
    sites_.resize(plan.site_count);
    output.copy(reinterpret_cast<char*>(sites_.data()), sites_.size() * sizeof(Site),
                offsetof(preload::PlanWithSites, sites));
  }

  void ScanAssembly(const std::string& text, const std::string& option = "") {
    ASSERT_EQ(shell_.Run("echo " + Quoted(text) + " | cc -shared -nostdlib -xassembler - -o l.so"),
              "status 0\n");
    Scan("l.so", option);
  }

  static std::string Function(const std::string& body) {
    return ".cfi_startproc; " + body + "; ret; .cfi_endproc; ";
  }

  Plan::Verdict VerdictOn(const std::string& text) {
    ScanAssembly(text);
    return verdict_;
  }

  Site OnlySiteOf(const std::string& text) {
    ScanAssembly(text, preload::kEverySiteOption);
    EXPECT_EQ(sites_.size(), 1);
    return sites_.empty() ? Site{} : sites_[0];
  }

  const Shell shell_{};
  Plan::Verdict verdict_{};
  std::vector<Site> sites_;
};

TEST_F(Scanner, TellsInstructionsFromOtherBytes) {
  EXPECT_EQ(VerdictOn(Function("mov $2, %eax; mov $0x050f, %ecx")), Plan::kReachable);
  EXPECT_EQ(VerdictOn(Function("nop") + ".byte 1, 2, 0x0f, 0x05"), Plan::kReachable);
  EXPECT_EQ(VerdictOn("mov $2, %eax; xor %esi, %esi; syscall"), Plan::kOwnCalls);
}

TEST_F(Scanner, ForgivesOnlyCallsThatCannotNameAFile) {
  EXPECT_EQ(VerdictOn(Function("mov $202, %ebx; 1: mov %ebx, %eax; syscall; jne 1b")),
            Plan::kReachable);
  EXPECT_EQ(VerdictOn(Function("mov $9, %eax; mov $0x22, %r10d; syscall")), Plan::kReachable);
  EXPECT_EQ(VerdictOn(Function("mov $9, %eax; mov $1, %r10d; syscall")), Plan::kOwnCalls);
  EXPECT_EQ(VerdictOn(Function("mov $3, %eax; syscall")), Plan::kOwnCalls);
  EXPECT_EQ(VerdictOn(Function("mov %edi, %eax; syscall")), Plan::kOwnCalls);
  EXPECT_EQ(VerdictOn(Function("mov $2, %eax; je 1f; mov $202, %eax; 1: syscall")),
            Plan::kOwnCalls);
  EXPECT_EQ(VerdictOn(Function("mov $202, %eax; 1: syscall") + Function("mov $2, %eax; jmp 1b")),
            Plan::kOwnCalls);
}

TEST_F(Scanner, ListsOnlyTheRingCallsOfARingLibrary) {
  EXPECT_EQ(VerdictOn(Function("mov $425, %eax; syscall; mov $3, %eax; syscall")),
            Plan::kReachable);
  ASSERT_EQ(sites_.size(), 1);
  EXPECT_EQ(sites_[0].number, 425);
  Scan("/usr/lib/x86_64-linux-gnu/liburing.so.2");
  EXPECT_EQ(verdict_, Plan::kReachable);
}

TEST_F(Scanner, KnowsTheReturnFromASignal) {
  EXPECT_EQ(OnlySiteOf(Function(".byte 0; movq $15, %rax; syscall")).number, 15);
}

TEST_F(Scanner, KnowsGo) {
  EXPECT_EQ(VerdictOn(Function("syscall") + R"(.data; .ascii "\377 Go buildinf:")"), Plan::kGo);
}

TEST_F(Scanner, ChoosesAWindowThatNothingJumpsInto) {
  const Site before = OnlySiteOf(Function("mov $2, %eax; lea 1f(%rip), %rdi; syscall; 1: nop"));
  EXPECT_EQ(before.syscall_at, 7);
  EXPECT_EQ(before.relative_at, 3);
  const Site after = OnlySiteOf(Function("mov $2, %eax; 1: syscall; cmp $-4, %rax; je 1b"));
  EXPECT_EQ(after.syscall_at, 0);
  EXPECT_EQ(after.bytes, 6);
  EXPECT_EQ(OnlySiteOf(Function("mov $2, %eax; 1: syscall; jmp 1b")).form, Site::kNoRoom);
  EXPECT_EQ(OnlySiteOf(Function("lea 2f(%rip), %rdx; jmp *%rsi; mov $2, %eax; 1: syscall") +
                       ".section .rodata; 2: .long 1b - 2b, 0")
                .form,
            Site::kNoRoom);
}

TEST_F(Scanner, KnowsTheCancellableFunctionOfNewerLibraries) {
  EXPECT_EQ(OnlySiteOf(Function("mov (%rdi), %eax; testb $8, (%rdi); {disp32} jne 1f;"
                                "mov %rdi, %r11; mov %rsi, %rax; mov %rdx, %rdi; mov %rcx, %rsi;"
                                "mov %r8, %rdx; mov %r9, %r10; mov 8(%rsp), %r8;"
                                "mov 16(%rsp), %r9; mov %r11, 8(%rsp); syscall; 1:"))
                .form,
            Site::kCancellable);
}

TEST(Patching, CatchesAProgramsOwnRingCalls) {
  EXPECT_EQ(Shell().Run(R"sh(cc -xc - -o p <<'END'
        int puts(const char*);
        extern const unsigned char load[];
        int main(void) {
          long result;
          asm volatile("load: mov $426, %%eax; syscall" : "=a"(result) : "D"(-1) : "rcx", "r11");
          puts(load[0] == 0xe9 ? "patched" : "as it was");
          return result >= 0;
        }
END
      ./p; mssdfs run $VOL -- ./p)sh"),
            "as it was\npatched\nstatus 0\n");
}

// The program runs its arguments under the policy, in systemd's form or in the kernel's.
TEST(Patching, WorksWhereNoPageMayBeWrittenAndRun) {
  const Shell shell;
  ASSERT_EQ(shell.Run(R"sh(cc -xc - -o deny <<'END'
        #include <linux/filter.h>
        #include <linux/seccomp.h>
        #include <sys/mman.h>
        #include <sys/prctl.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        #define LOAD(at) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, at)
        #define IF(test, value, yes, no) BPF_JUMP(BPF_JMP | test | BPF_K, value, yes, no)
        int main(int count, char** words) {
          struct sock_filter rules[] = {
              LOAD(0), IF(BPF_JEQ, SYS_memfd_create, words[1][0] == 'n' ? 6 : 7, 0),
              IF(BPF_JEQ, SYS_mprotect, 3, 0), IF(BPF_JEQ, SYS_mmap, 0, 5),
              LOAD(32), IF(BPF_JSET, PROT_WRITE, 0, 3),
              LOAD(32), IF(BPF_JSET, PROT_EXEC, 0, 1),
              BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
          struct sock_fprog filter = {sizeof(rules) / sizeof(*rules), rules};
          prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
          if (words[1][0] == 'p' ? prctl(65 /* PR_SET_MDWE */, 1, 0, 0, 0)
                                 : prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) return 77;
          return execvp(words[2], words + 2);
        }
END
      )sh"),
            "status 0\n");
  const auto run_under = [&shell](const std::string& policy) {
    return shell.Run("mssdfs run $VOL --no-mount -- ./deny " + policy +
                     " sh -c 'echo a >/mssd/f; cat /mssd/f; grep -q mssdfs-code /proc/self/maps'");
  };
  EXPECT_EQ(run_under("seccomp"), "a\nstatus 0\n");
  EXPECT_THAT(run_under("no-memfd"), testing::MatchesRegex(".*the system forbids.*status 126\n"));
  if (shell.Run("./deny prctl true") != "status 0\n") GTEST_SKIP() << "Linux 6.3 has PR_SET_MDWE";
  EXPECT_EQ(run_under("prctl"), "a\nstatus 0\n");
}

// With a /tmp of its own, and a copy of the preload whose scanner can be taken away.
TEST(Patching, KeepsPlansOnlyWhereTheyCanBeTrusted) {
  const Shell shell;
  if (shell.Run("unshare -rm mount -t tmpfs none /tmp") != "status 0\n") {
    GTEST_SKIP() << "this user may not mount in a namespace";
  }
  const std::string script = R"sh(
      exec 3<../lib/libulibfs-preload.so 4<../lib/mssdfs-scan-sites
      mount -t tmpfs none /tmp && cd /tmp || exit
      cat <&3 >libulibfs-preload.so; cat <&4 >scanner; chmod +x scanner; cache=mssdfs-sites-0
      start() { LD_PRELOAD=/tmp/libulibfs-preload.so MSSDFS_RUN_VOLUME=v MSSDFS_RUN_PREFIX=/mssd \
          /bin/true 2>/dev/null; }
      try() { start && echo -n "$1 cached, "; ln -s scanner mssdfs-scan-sites
          start && echo "$1 runs"; rm mssdfs-scan-sites; }
      try first; try second
      tr '\17' '\16' <$cache/plans >torn; cat torn >$cache/plans; try torn; try mended
      chmod g+w $cache; try shared; chmod g-w $cache
      mv $cache real; ln -s real $cache; try link)sh";
  EXPECT_EQ(shell.Run("cd $(dirname $(which mssdfs)); unshare -rm bash -c " + Quoted(script)),
            "first runs\nsecond cached, second runs\ntorn runs\nmended cached, mended runs\n"
            "shared runs\nlink runs\nstatus 0\n");
}

TEST(Patching, ReachesAProgramThatTheDynamicLinkerRuns) {
  EXPECT_EQ(
      Shell().Run("mssdfs run $VOL -- sh -c '/lib64/ld-linux-x86-64.so.2 /bin/ls -d /mssd/.'"),
      "/mssd/.\nstatus 0\n");
}

}  // namespace
}  // namespace mssdfs

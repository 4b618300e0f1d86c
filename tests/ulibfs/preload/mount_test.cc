// The FUSE mount behind the preload. tests/programs has the programs that need it.
#include <gmock/gmock.h>

#include "tests/support/child.h"
#include "tests/support/forbid.h"
#include "tests/ulibfs/preload/shell.h"

namespace mssdfs {
namespace {

class RunMount : public testing::Test {
 protected:
  void SetUp() override {
    if (!RunCanMount()) GTEST_SKIP() << "needs /dev/fuse and namespaces";
  }

  const Shell shell_{};
};

TEST_F(RunMount, IsSeenByTheCommandAloneAndLeavesNothingBehind) {
  EXPECT_EQ(shell_.Run(R"(mkfifo in out
      mssdfs run $VOL --at at -- sh -c 'echo kept >at/f; echo >out; read x <in; busybox cat at/f' &
      read <out; ls -A at
      mssdfs run $VOL --at at -- busybox cat at/f
      echo >in; wait $!; ls)"),
            "kept\nkept\nin\nout\nstatus 0\n");
}

TEST_F(RunMount, IsReadOnlyByEveryWayInButLetsLinksLeadOut) {
  EXPECT_EQ(shell_.Run(R"sh(mssdfs run $VOL -- sh -c 'echo kept >/mssd/f; ln -s $H /mssd/out'
      for way in '' --no-mount; do
        mssdfs run $VOL --read-only $way -- sh -c 'cat /mssd/f; mkdir /mssd/out/made$0
          env -i rm /mssd/f; mssdfs run $VOL $0 -- touch /mssd/nested$0' "$way" 2>&1
      done | grep -v io_uring
      mssdfs run $VOL --read-only -- busybox rm -f /mssd/f
      ls; mssdfs run $VOL -- ls /mssd)sh"),
            "kept\nrm: cannot remove '/mssd/f': Read-only file system\n"
            "kept\nrm: cannot remove '/mssd/f': Read-only file system\n"
            "rm: can't remove '/mssd/f': Read-only file system\n"
            "made\nmade--no-mount\nf\nnested\nnested--no-mount\nout\nstatus 0\n");
}

TEST_F(RunMount, ServesAnOrdinaryUserInFoldersOfOthers) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root, to make another user's files";
  const std::string output =
      shell_.Run(R"sh(d=$(mktemp -d); trap 'rm -r $d' EXIT; chmod 755 $d; cd $d
      cp -r "$(dirname "$(command -v mssdfs)")/../lib" .; mkdir bin; cp "$(command -v mssdfs)" bin
      mssdfs mkfs v --memory-zone 32M --block-zone 32M >/dev/null 2>&1; chown -R 65534 v
      mssdfs run v -- sh -c 'cd /mssd; mkdir -m 1777 all; mkdir -m 770 ours; chgrp 77 ours; :>all/roots'
      setpriv --reuid 65534 --regid 65534 --groups 77 bin/mssdfs run v -- sh -c 'cd /mssd
        busybox touch all/a ours/a && touch all/b ours/b && stat -c %u all/a ours/b
        busybox touch top; busybox rm -f all/roots; busybox chmod 700 ours; ls all ours' 2>&1)sh");
  if (output.find("there is no mount") != std::string::npos) GTEST_SKIP() << output;
  EXPECT_THAT(output, testing::MatchesRegex(
                          "65534\n65534\n[^\n]*denied\n[^\n]*not permitted\n[^\n]*not permitted\n"
                          "all:\na\nb\nroots\n\nours:\na\nb\nstatus 0\n"));
}

TEST_F(RunMount, StartsWhileItsDirectoryComesAndGoes) {
  EXPECT_EQ(shell_.Run(R"(perl -e 'until (-e "stop") { mkdir "at"; rmdir "at" }' &
      for i in $(seq 30); do mssdfs run $VOL --no-mount --at at -- true 2>err || echo $? $(<err); done
      : >stop; wait)"),
            "status 0\n");
}

TEST_F(RunMount, AProgramThatHasWithdrawnCanStartThreadsAndChildren) {
  EXPECT_EQ(shell_.Run(R"(cc -xc - -o own <<'END'
        #include <fcntl.h>
        #include <pthread.h>
        #include <stdlib.h>
        void* Write(void* fd) {
          long result = 1;
          asm volatile("syscall" : "+a"(result) : "D"(fd), "S"("b\n"), "d"(2) : "rcx", "r11", "memory");
          return 0;
        }
        int main(void) {
          pthread_t thread;
          pthread_create(&thread, 0, Write, (void*)1);
          pthread_join(thread, 0);
          Write((void*)(long)creat("/mssd/g", 0600));
          return system("echo c");
        }
END
      mssdfs run $VOL -- sh -c '{ echo a; ./own; echo d; } >/mssd/f; cat /mssd/f /mssd/g')"),
            "a\nb\nc\nd\nb\nstatus 0\n");
}

TEST_F(RunMount, ARunningProgramCannotBeOverwritten) {
  EXPECT_THAT(shell_.Run(R"(mssdfs run $VOL -- sh -c 'cd /mssd; cp /bin/sh s
        ./s -c "cp /bin/true s; echo on"; cp /bin/true s && ./s')"),
              testing::MatchesRegex(".*Text file busy\non\nstatus 0\n"));
}

TEST_F(RunMount, AFileThatItsModeNowForbidsStillGoesToAStaticProgram) {
  EXPECT_EQ(shell_.Run(R"(mssdfs run $VOL -- bash -c 'cd /mssd; exec 3<>f; chmod 0 f
        busybox echo a >&3; chmod 600 f; cat f')"),
            "a\nstatus 0\n");
}

TEST_F(RunMount, AProcessThatStepsAsideDoesNotConflictWithItsOwnLocks) {
  EXPECT_EQ(shell_.Run(R"(cc -w -xc - -o locks <<'END'
        #include <fcntl.h>
        #include <unistd.h>
        int main(void) {
          if (lockf(creat("/mssd/f", 0600), F_TLOCK, 0) != 0) return 1;
          chroot("/no such folder");
          return lockf(open("/mssd/f", O_RDWR), F_TLOCK, 0) != 0 ? 2 : 0;
        }
END
      mssdfs run $VOL -- ./locks)"),
            "status 0\n");
}

TEST_F(RunMount, TwoCommandsMeetAtAFifo) {
  EXPECT_EQ(shell_.Run(R"(mssdfs run $VOL -- mkfifo /mssd/p
      mssdfs run $VOL -- cat /mssd/p & mssdfs run $VOL -- sh -c 'echo through >/mssd/p'; wait $!)"),
            "through\nstatus 0\n");
}

TEST(RunWithoutNamespaces, SaysOnceWhatWillNotWork) {
  const Shell shell;
  Child child([&] {
    Forbid(SYS_unshare);
    EXPECT_THAT(
        shell.Run("mssdfs run $VOL --at at -- sh -c 'echo a >at/f; cat at/f; env cat at/f'; ls"),
        testing::MatchesRegex(
            "mssdfs run: there is no mount [^\n]*static and Go[^\n]*\na\na\nstatus 0\n"));
  });
  EXPECT_EQ(child.Wait(), 0);
}

}  // namespace
}  // namespace mssdfs

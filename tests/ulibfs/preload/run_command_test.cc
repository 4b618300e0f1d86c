#include <gmock/gmock.h>

#include <fstream>
#include <sstream>

#include "tests/ulibfs/preload/shell.h"

namespace mssdfs {
namespace {

using testing::MatchesRegex;

TEST(RunCommand, ShowsTheVolumeAtTheDefaultPrefixAndKeepsWhatIsWritten) {
  EXPECT_EQ(Shell().Run("mssdfs run $VOL -- sh -c 'echo kept >/mssd/f'\n"
                        "mssdfs run $VOL --at v/ -- cat v/f; ls"),
            "kept\nstatus 0\n");
}

TEST(RunCommand, ReturnsTheCommandsStatus) {
  const Shell shell;
  EXPECT_EQ(shell.Run("mssdfs run $VOL -- sh -c 'exit 7'"), "status 7\n");
  EXPECT_EQ(shell.Run("mssdfs run $VOL -- sh -c 'kill -TERM $$'"), "status 143\n");
  EXPECT_THAT(shell.Run("mssdfs run $VOL -- ./absent"),
              MatchesRegex(".*cannot run ./absent: No such file.*status 127\n"));
  EXPECT_THAT(shell.Run("mssdfs run $VOL -- /mssd"), MatchesRegex(".*denied\nstatus 126\n"));
}

TEST(RunCommand, RunsACommandFromTheVolume) {
  EXPECT_EQ(Shell().Run("mssdfs run $VOL -- cp /bin/echo /mssd; mssdfs run $VOL -- /mssd/echo a"),
            "a\nstatus 0\n");
}

TEST(RunCommand, PassesSignalsOn) {
  EXPECT_EQ(Shell().Run(R"(mkfifo ready
      mssdfs run $VOL -- sh -c 'trap "exit 9" TERM; echo >ready; while :; do sleep 0.01; done' &
      read <ready; kill $!; wait $!)"),
            "status 9\n");
}

TEST(RunCommand, TakesTheCommandAlongWhenKilled) {
  EXPECT_EQ(Shell().Run(R"(mkfifo out; mssdfs run $VOL -- sh -c 'echo; exec sleep 1000' >out &
      disown; exec <out; read; kill -KILL $!; cat)"),
            "status 0\n");
}

TEST(RunCommand, OpenFilesOutliveIt) {
  EXPECT_EQ(Shell().Run(R"(mkfifo go finished
      mssdfs run $VOL -- sh -c 'exec >/mssd/f; (read x <go; exec sh -c "echo late; :>finished") &'
      echo >go; cat finished; mssdfs run $VOL -- cat /mssd/f)"),
            "late\nstatus 0\n");
}

TEST(RunCommand, WithoutAMountRefusesProgramsThatItCannotReach) {
  const Shell shell;
  EXPECT_THAT(
      shell.Run(
          "echo 'int main(void){}' | cc -static -xc - -o s; mssdfs run $VOL --no-mount -- ./s"),
      MatchesRegex(".*/s is statically linked.*mssdfs mount.*status 1\n"));
  EXPECT_THAT(
      shell.Run("cp /bin/true t; chmod u+s t; PATH=$H:$PATH mssdfs run $VOL --no-mount -- t"),
      MatchesRegex(".*/t is setuid.*mssdfs mount.*status 1\n"));
}

// The copy works as well as the original, but jumps hem in the call of its sync().
TEST(RunCommand, RefusesACLibraryThatItCannotPatchWhole) {
  using std::string_view_literals::operator""sv;
  std::ostringstream original;
  original << std::ifstream("/lib/x86_64-linux-gnu/libc.so.6").rdbuf();
  std::string library = original.str();
  const size_t sync_at = library.find("\xb8\xa2\0\0\0\x0f\x05"sv);
  ASSERT_NE(sync_at, std::string::npos);
  // mov $SYS_sync, %eax; jmp 1f; 1: syscall; jmp 2f; 2: ret
  constexpr auto kHemmedIn = "\xb8\xa2\0\0\0\xeb\0\x0f\x05\xeb\0\xc3"sv;
  library.replace(sync_at, kHemmedIn.size(), kHemmedIn);
  const ScratchDirectory libraries;
  std::ofstream(libraries.path() + "/libc.so.6") << library;
  const std::string echo = "env LD_LIBRARY_PATH=" + Quoted(libraries.path()) + " /bin/echo ran";
  const Shell shell;
  ASSERT_EQ(shell.Run(echo), "ran\nstatus 0\n");
  EXPECT_THAT(shell.Run("mssdfs run $VOL --no-mount -- " + echo),
              MatchesRegex("[^\n]*/bin/echo: [^\n]*libc.so.6[^\n]*no room[^\n]*\nstatus 126\n"));
}

TEST(RunCommand, RefusesCallsThatItCannotServe) {
  EXPECT_THAT(
      Shell().Run(
          "mssdfs run $VOL --no-mount -- env -C /mssd preload_calls --gtest_filter='Refusals.*'"),
      MatchesRegex(".*cannot show the volume to a child that runs beside[^\n]*mssdfs mount.*"
                   "PASSED  . [1-9][0-9]* tests.\nstatus 0\n"));
}

TEST(RunCommand, SpawnsThroughAServiceWhileOtherThreadsOpenFiles) {
  EXPECT_EQ(Shell().Run(R"(mssdfs serve $VOL --socket socket 2>/dev/null &
      until [[ -S socket ]] || ! kill -0 $!; do sleep 0.01; done
      mssdfs run socket -- bash -c 'cd /mssd; for run in {1..10}; do rm -f spawns
        preload_calls --gtest_filter=*.SpawnWhileOtherThreadsWrite; done' | grep -c ' OK '
      kill $!; wait $!)"),
            "10\nstatus 0\n");
}

TEST(RunCommand, WithoutAMountAProgramOutOfReachCannotWriteToTheHost) {
  EXPECT_THAT(
      Shell().Run(R"(echo 'int mkdir(); int main(void){return mkdir("at", 0700);}' |
        cc -w -static -xc - -o s
      mssdfs run $VOL --no-mount --at at -- sh -c './s; echo $?'; ls)"),
      MatchesRegex(".*cannot run ./s without FUSE: it is statically linked.*\n126\ns\nstatus 0\n"));
}

TEST(RunCommand, NamesWhatIsWrongWithItsArguments) {
  const Shell shell;
  EXPECT_THAT(shell.Run("mssdfs run $VOL"), MatchesRegex(".*give a command.*status 2\n"));
  EXPECT_THAT(shell.Run("mssdfs run $VOL --at / -- true"), MatchesRegex(".*be /.*status 2\n"));
  EXPECT_THAT(shell.Run("mssdfs run $VOL --at a/b -- true"),
              MatchesRegex(".*/a is not a directory.*status 1\n"));
  EXPECT_THAT(shell.Run("mssdfs run $H -- true"), MatchesRegex(".*not formatted.*status 1\n"));
}

TEST(RunCommand, SaysWhyAVolumeIsOutOfReach) {
  EXPECT_THAT(Shell().Run("mssdfs run $VOL --no-mount -- env MSSDFS_RUN_VOLUME=$H ls /mssd"),
              MatchesRegex(".*/mssd is out of reach.*not formatted.*Input/output error.*"));
}

TEST(RunCommand, HasABenchmarkOfStops) {
  EXPECT_THAT(Shell().Run("TMPDIR=$H mssdfs bench stops --quick --repeats 1 && ls"),
              MatchesRegex(".*list-other +run [^\n]*went_on_percent.*"
                           "write-other +run [^\n]*went_on_percent[^\n]*\nstatus 0\n"));
}

TEST(RunCommand, HasABenchmarkOfItsOverhead) {
  EXPECT_THAT(Shell().Run("TMPDIR=$H mssdfs bench preload --quick --repeats 1 && ls"),
              MatchesRegex(".*volume-read-4K +run [^\n]*added_ns[^\n]*\n.*"
                           "host-start +run [^\n]* x plain\n.*"
                           "volume-start +run [^\n]* x host-start\nstatus 0\n"));
}

}  // namespace
}  // namespace mssdfs

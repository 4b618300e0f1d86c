// Each script must succeed, and print the same, whether $M is the kernel's directory or the volume.
#include <gmock/gmock.h>

#include "tests/support/skips.h"
#include "tests/ulibfs/preload/shell.h"

namespace mssdfs {
namespace {

struct Script {
  const char* name;
  const char* text;
};

constexpr Script kScripts[] = {
    {"OffsetsSurviveExec",
     R"({ echo one; /bin/echo two; env env /bin/echo three; echo four; } >$M/f; cat $M/f
        { read -r line; head -c 4; sh -c 'exec cat'; } <$M/f)"},
    {"NamelessFileSurvivesExec",
     R"(echo still >$M/f; exec 3<$M/f; rm $M/f; ls -A $M; exec cat /dev/fd/3 - <&3)"},
    {"LockSurvivesExec",
     R"(exec 3>$M/l; flock 3; exec bash -c 'flock -n $M/l true 3>&-; echo $?
        exec 3>&-; flock -n $M/l true; echo $?')"},
    {"LockWaitTimesOut", R"(exec 3>$M/l; flock 3; flock -w 0.1 $M/l true || echo $?)"},
    {"WorkingDirectoryFollowsRename",
     R"(mkdir -p $M/a/b; cd $M/a/b; mv $M/a $M/c; /bin/pwd; readlink /proc/self/cwd
        echo x >/proc/self/cwd/f; cat ../b/f; rm f; rmdir ../b; /bin/pwd || cd $H; /bin/pwd)"},
    {"DotDotLeadsOutAndIn",
     R"(cd $M; echo host >../h; echo volume >../m/v; cat $H/h $H/./m//v ../m/../m/v
        cd -P ..; /bin/pwd; cat m/v; realpath m/.. m/../m/v; stat -c %F m/..)"},
    {"LinksLeadOutAndIn",
     R"(mkdir $M/d $H/o; ln -s $M/d $M/abs; ln -s $H/o $M/out; ln -s ../o $M/up; ln -s m/d $H/in
        echo 1 >$M/abs/a; echo 2 >$M/out/b; echo 3 >$H/in/c; mkdir $H/in/e; mv $M/up/b $M/abs/
        ln $H/in/a $M/abs/l; ls $M/d $H/o; realpath $H/in/c $M/up; cd -P $H/in; /bin/pwd)"},
    {"LinkLoopAcrossTheEdge", R"(ln -s $H/b $M/a; ln -s $M/a $H/b; ! cat $M/a $H/b)"},
    {"CreatingThroughALinkToThePrefix", R"(ln -s $M $H/l; ! echo x >$H/l; ! mkdir $H/./m)"},
    {"Limits",
     R"sh(cd $M; ! touch $(printf %256s | tr ' ' n); ! stat $M/$(printf %4096s | tr ' ' /)
        touch l0; for i in {1..41}; do ln -s $M/l$((i - 1)) l$i; done; cat l40; ! cat l41)sh"},
    {"DescriptorLinks",
     R"(mkdir $M/d; exec 3>$M/d/f 4<$M/d; echo a >/dev/fd/3; (echo b >>/dev/stdout) >&3
        mv $M/d/f $M/g; readlink /proc/self/fd/{3,4}; cat /dev/stdin <$M/g; ls -a /dev/fd/4/)"},
    {"ClearedEnvironment", R"(echo x >$M/f; env -i /bin/cat $M/f; env -i A=1 /usr/bin/env)"},
    {"ProgramsAndScripts",
     R"(cd $M; cp /bin/readlink /bin/sh /bin/cat .; ./readlink /proc/self/exe; ./cat /proc/self/comm
        printf '#!%s -e\necho $0 $1\n' $M/sh >s; echo 'echo bare' >bare; ! ./s; chmod +x s bare
        ./s one; ./bare; cp s $H/s; $H/s two; PATH=$M s three; ! ./missing; ! env $M)"},
    {"Libraries",
     R"(cd $M; mkdir lib; echo 'int a(void){return 7;}' | cc -shared -fPIC -xc - -o lib/liba.so
        echo 'int a(void); int b(void){return a()+1;}' |
          cc -shared -fPIC -xc - -o lib/libb.so -Llib -la '-Wl,-rpath,$ORIGIN'
        echo 'int b(void); int main(void){return b();}' >m.c
        cc m.c -o m -Llib -lb '-Wl,-rpath,$ORIGIN/lib'; ./m || echo $?
        cc m.c -o $H/m.host -Llib -lb; LD_LIBRARY_PATH=lib $H/m.host || echo $?
        echo '#include <dlfcn.h>
          int main(int c, char** v){return ((int(*)(void))dlsym(dlopen(v[1], RTLD_NOW), "b"))();}' |
          cc -xc - -o $H/d; $H/d $M/lib/libb.so || echo $?)"},
    {"SizeLimit",
     R"(cd $M; trap '' XFSZ; (ulimit -f 2; ! head -c 5000 /dev/zero >f; ! truncate -s 1M f); wc -c f)"},
    {"Fifo", R"(mkfifo $M/p; echo through >$M/p & cat $M/p; wait; stat -c %F $M/p; rm $M/p)"},
    {"UmaskIsFollowed",
     R"(cd $M; >a; umask 077; >b; mkdir c; umask 002; >d; stat -c '%n %a' a b c d)"},
    {"LargerThanTheMemoryZone",
     R"(cd $M; exec 9>log; seq 9000000 >f; read -r first <f; exec 3>a 4>b 5>c 6>d 7>e
        echo $first >>f; cksum f; cp /bin/echo .; ./echo end)"},
    // Those that a machine may have to skip are apart from the others.
    {"SystemCalls", "calls '-Identity.*:RecentCalls.*:Clones.*:TwoPaths.*:Refusals.*'"},
    {"IdentityCalls", "calls 'Identity.*'"},
    {"RecentCalls", "calls 'RecentCalls.*'"},
    {"CloneCalls", "calls 'Clones.*'"},
    {"TwoPathCalls", "calls 'TwoPaths.*'"},
};

// Runs some of preload_calls' tests, of which at least one must pass or be skipped.
constexpr char kCalls[] = R"(calls() {
  cd $M; preload_calls --gtest_filter="$1" >$H/log || { cat $H/log; false; }
  grep -E '^(\[ *OK \]|skipped:) [A-Z]' $H/log | sed 's/ (.*//'; }
)";

struct Setting {
  const char* name;
  bool prefix_exists;
  bool mount;
};

constexpr Setting kSettings[] = {{"", false, true},
                                 {"WithoutAMount", false, false},
                                 {"WithoutAMountOverADirectory", true, false}};

class Scripts : public testing::TestWithParam<std::tuple<Script, Setting>> {};

TEST_P(Scripts, BehaveAsOnTheKernel) {
  const auto [script, setting] = GetParam();
  const bool prefix_exists = setting.prefix_exists;
  if (setting.mount && !RunCanMount()) GTEST_SKIP() << "needs /dev/fuse and namespaces";
  const std::string bash = "bash -o pipefail -ec " + Quoted(std::string(kCalls) + script.text);
  const std::string start = "export M=$H/m; rm -rf $H/*; ";
  const Shell shell;
  const std::string expected = shell.Run(start + "mkdir $M; " + bash);
  if (expected.find("command not found") != std::string::npos) GTEST_SKIP() << expected;
  ASSERT_THAT(expected, testing::EndsWith("status 0\n"));
  EXPECT_EQ(shell.Run(start + (prefix_exists ? "mkdir $M; " : "") + "mssdfs run $VOL --at $M " +
                      (setting.mount ? "-- " : "--no-mount -- ") + bash),
            expected);
  EXPECT_EQ(shell.Run(prefix_exists ? "rmdir $H/m" : "test ! -e $H/m"), "status 0\n")
      << "something landed on the host";
  EXPECT_EQ(shell.Run("mssdfs fsck $VOL >/dev/null"), "status 0\n");
  ForwardSkips(expected);
}

INSTANTIATE_TEST_SUITE_P(
    Preload, Scripts, testing::Combine(testing::ValuesIn(kScripts), testing::ValuesIn(kSettings)),
    [](const auto& test) {
      return std::string(std::get<0>(test.param).name) + std::get<1>(test.param).name;
    });

}  // namespace
}  // namespace mssdfs

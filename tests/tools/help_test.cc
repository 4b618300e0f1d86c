// --help, the man pages and the completion, each against the command's real arguments.
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <set>
#include <sstream>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using Words = std::set<std::string>;

std::string SourceFile(const std::string& name) {
  return (std::ostringstream() << std::ifstream(MSSDFS_SOURCE_DIR "/" + name).rdbuf()).str();
}

// What follows `lead` at the start of any line, up to one of the letters `ends`.
Words WordsAfter(const std::string& text, const std::string& lead, const char* ends) {
  Words words;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with(lead)) continue;
    words.insert(line.substr(lead.size(), line.find_first_of(ends, lead.size()) - lead.size()));
  }
  words.erase("");
  return words;
}

// From a heading to the next empty line.
std::string Section(const std::string& help, const std::string& heading) {
  const size_t start = help.find("\n" + heading + ":\n");
  return start == std::string::npos ? "" : help.substr(start, help.find("\n\n", start) - start);
}

class Help : public CommandTest {
 protected:
  Words Subcommands() const {
    const Words names = WordsAfter(Section(Mssdfs("--help").out, "Subcommands"), "  ", " ");
    EXPECT_THAT(names, testing::IsSupersetOf({"mkfs", "vm", "detach"}));
    return names;
  }

  // The subcommand, and each of its own with it, such as "snapshot list".
  Words Forms(const std::string& subcommand) const {
    Words forms{subcommand};
    for (const std::string& inner :
         WordsAfter(Section(Mssdfs(subcommand + " --help").out, "Subcommands"), "  ", " "))
      forms.insert((subcommand + " ").append(inner));
    return forms;
  }

  // But for --help, which all have.
  Words OptionsOfForm(const std::string& form) const {
    Words options = WordsAfter(Section(Mssdfs(form + " --help").out, "Options"), "  ", " ");
    EXPECT_EQ(options.erase("-h,--help"), 1u) << form;
    return options;
  }

  Words Options(const std::string& subcommand) const {
    Words options;
    for (const std::string& form : Forms(subcommand)) options.merge(OptionsOfForm(form));
    return options;
  }

  // Returns standard output. $1 is the source's directory, and $2 the command.
  std::string Bash(const std::string& script) const {
    WriteFile("script", script);
    const std::string line =
        "cd '" + Path("") + "' && bash script '" MSSDFS_SOURCE_DIR "' '" + Program() + "' >output";
    EXPECT_EQ(std::system(line.c_str()), 0) << script;
    return ReadFile("output");
  }

  // What Tab offers for the last of the words, which are quoted for the shell.
  Words Complete(const std::string& words) const {
    return WordsAfter(Bash(R"(. "$1/dist/bash-completion/mssdfs"; COMP_WORDS=("$2" )" + words + R"()
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _mssdfs "$2" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        printf '%s\n' "${COMPREPLY[@]}")"),
                      "", "\n");
  }
};

TEST_F(Help, OfEverySubcommandHasAnExampleWithItsOwnOptions) {
  for (const std::string& name : Subcommands()) {
    const Outcome help = Mssdfs(name + " --help");
    EXPECT_EQ(help.status, 0);
    const std::string example = Section(help.out, "Example");
    EXPECT_THAT(example, HasSubstr("\n  mssdfs " + name));
    const Words options = Options(name);
    std::istringstream words(example);
    for (std::string word; words >> word && word != "--";) {
      EXPECT_TRUE(!word.starts_with('-') || options.contains(word)) << name << " has no " << word;
    }
  }
}

TEST_F(Help, ManPagesNameExactlyTheSubcommandsAndTheirOptions) {
  const Words subcommands = Subcommands();
  const std::string front = SourceFile("docs/man/mssdfs.1.scd");
  EXPECT_EQ(WordsAfter(front, "*mssdfs-", "*"), subcommands);
  for (const std::string& name : subcommands) {
    const std::string page = "docs/man/mssdfs-" + name + ".1.scd";
    const std::string text = SourceFile(page);
    EXPECT_THAT(text, HasSubstr("# EXAMPLES")) << page;
    Words documented;
    for (const std::string& rest : WordsAfter(text, "*-", "*")) documented.insert("-" + rest);
    EXPECT_EQ(documented, Options(name)) << page;
  }
}

TEST_F(Help, TheLibrarysManPageNamesExactlyItsCalls) {
  EXPECT_EQ(Bash(R"(grep -o 'ulibfs_[a-z0-9_]*(' "$1/ulibfs/include/ulibfs/ulibfs.h" |
                      tr -d '(' | sort -u)"),
            Bash(R"(grep -o '\*ulibfs_[a-z0-9_]*\*' "$1/docs/man/ulibfs.3.scd" | tr -d '*' |
                      sort -u | grep .)"));
}

TEST_F(Help, ManPagesCompile) {
  if (std::system("command -v scdoc >/dev/null") != 0) GTEST_SKIP() << "needs scdoc";
  EXPECT_THAT(Bash(R"(for page in "$1"/docs/man/*.scd; do scdoc <"$page" || exit; done)"),
              HasSubstr(".TH \"mssdfs-mkfs\" \"1\""));
}

TEST_F(Help, CompletionOffersTheSubcommandsAndTheirOptions) {
  const Words subcommands = Subcommands();
  EXPECT_EQ(Complete("''"), subcommands);
  EXPECT_THAT(Complete("--v"), ElementsAre("--version"));
  for (const std::string& name : subcommands) {
    for (const std::string& form : Forms(name)) {
      Words options = OptionsOfForm(form);
      options.insert("--help");
      EXPECT_EQ(Complete(form + " -"), options) << form;
    }
  }
  EXPECT_THAT(Complete("snapshot ''"),
              ElementsAre("create", "delete", "list", "restore", "rollback", "save"));
}

TEST_F(Help, CompletionOffersValuesSuitesAndPaths) {
  WriteFile("two words", "");
  EXPECT_THAT(Complete("mkfs vol --mode ''"), ElementsAre("strict", "sync"));
  EXPECT_THAT(Complete("mkfs vol --mode = st"), ElementsAre("strict"));
  EXPECT_THAT(Complete("mkfs vol --memory-zone ''"), testing::IsEmpty());
  EXPECT_THAT(Complete("mkfs --force t"), ElementsAre("tmp", "two words"));
  EXPECT_THAT(Complete("run vol --at t"), ElementsAre("tmp"));
  EXPECT_THAT(Complete("run vol -- prin"), Contains("printf"));
  const Words suites = WordsAfter(Mssdfs("bench no-such-suite").err, "  ", ":");
  EXPECT_THAT(suites, Contains("io"));
  EXPECT_EQ(Complete("bench io ''"), suites);
}

}  // namespace
}  // namespace mssdfs

#include "tools/command.h"

#include <fmt/format.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <charconv>
#include <map>
#include <string_view>
#include <utility>

#include "tools/common/failure.h"

namespace mssdfs {

struct Command::Invocation {
  std::map<const CLI::App*, Action> actions;
  std::map<const CLI::App*, std::vector<std::string>*> trailing_words;
};

namespace {

// CLI11 would report a missing argument first, although the unknown word is the likelier mistake.
std::string DescribeParseError(const CLI::App& app, const CLI::ParseError& error) {
  const std::vector<std::string> unknown = app.remaining(/*recurse=*/true);
  if (unknown.empty()) return error.what();
  const std::string& word = unknown.front();
  if (word.rfind('-', 0) == 0) return fmt::format("unknown option '{}'", word);
  return fmt::format("{} '{}'",
                     app.get_subcommands().empty() ? "unknown subcommand" : "unexpected argument",
                     word);
}

std::string NameOfChosen(const CLI::App& app) {
  std::string name = app.get_name();
  for (const CLI::App* each = &app; !each->get_subcommands().empty();
       name += " " + each->get_name())
    each = each->get_subcommands().front();
  return name;
}

int ReportUsage(const CLI::App& app, std::string_view message) {
  fmt::print(stderr, "{0}: {1}\nSee '{0} --help'.\n", NameOfChosen(app), message);
  return kExitUsage;
}

int ParseNumber(const std::string& option, int least, int most, const std::string& text) {
  int number = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  if (error == std::errc() && stop == end && number >= least && number <= most) return number;
  throw UsageError(
      fmt::format("{} takes a whole number from {} to {}, not '{}'", option, least, most, text));
}

}  // namespace

int Command::Main(int argc, char** argv, const std::function<void(Command&)>& define) {
  CLI::App app("A file system for memory-semantic SSDs.", "mssdfs");
  app.set_version_flag("--version", "mssdfs " MSSDFS_VERSION, "Print the version and exit");
  app.footer("Example:\n  mssdfs mkfs /dev/shm/vol && mssdfs ycsb /dev/shm/vol --sync");
  app.require_subcommand(1);
  Invocation invocation;
  Command root(&app, &invocation);
  define(root);

  // Split here, or CLI11 would fill an optional VOL with the first word after "--".
  char** const end = argv + argc;
  char** const dashes = std::find(argv, end, std::string_view("--"));
  try {
    app.parse(static_cast<int>(dashes - argv), argv);
    const CLI::App* chosen = &app;
    while (!chosen->get_subcommands().empty()) chosen = chosen->get_subcommands().front();
    if (end - dashes > 1) {
      std::vector<std::string>* words = invocation.trailing_words[chosen];
      if (words == nullptr) throw UsageError(fmt::format("unexpected argument '{}'", dashes[1]));
      words->assign(dashes + 1, end);
    }
    const int status = invocation.actions.at(chosen)();
    if (std::fflush(stdout) != 0) throw Failure("cannot write to standard output: " + ErrnoText());
    return status;
  } catch (const CLI::Success& help_or_version) {
    return app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    return ReportUsage(app, DescribeParseError(app, error));
  } catch (const UsageError& error) {
    return ReportUsage(app, error.what());
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}: {}\n", NameOfChosen(app), error.what());
    return kExitFailure;
  }
}

Command Command::Subcommand(const std::string& name, const std::string& summary,
                            const std::string& example, Action action) {
  CLI::App* subcommand = app_->add_subcommand(name, summary);
  subcommand->footer("Example:\n  " + example);
  invocation_->actions[subcommand] = std::move(action);
  return {subcommand, invocation_};
}

void Command::Flag(const std::string& name, const std::string& help, bool* out) {
  app_->add_flag(name, *out, help);
}

void Command::Required(const std::string& name, const std::string& help, std::string* out) {
  app_->add_option(name, *out, help)->type_name("")->required();
}

void Command::Optional(const std::string& name, const std::string& value, const std::string& help,
                       std::optional<std::string>* out) {
  const auto store = [out](const std::string& text) { *out = text; };
  app_->add_option_function<std::string>(name, store, help)->type_name(value);
}

void Command::Choice(const std::string& name, const std::vector<std::string>& choices,
                     const std::string& help, std::string* out) {
  const auto store = [name, choices, out](const std::string& text) {
    if (std::find(choices.begin(), choices.end(), text) == choices.end()) {
      throw UsageError(
          fmt::format("{} takes {}, not '{}'", name, fmt::join(choices, " or "), text));
    }
    *out = text;
  };
  app_->add_option_function<std::string>(name, store, help)
      ->type_name(fmt::format("{}", fmt::join(choices, "|")));
}

void Command::Number(const std::string& name, int least, int most, const std::string& help,
                     int* out) {
  const auto store = [=](const std::string& text) { *out = ParseNumber(name, least, most, text); };
  app_->add_option_function<std::string>(name, store, help)->type_name("N");
}

void Command::Numbers(const std::string& name, int least, int most, const std::string& help,
                      std::vector<int>* out) {
  const auto store = [=](const std::vector<std::string>& texts) {
    for (const std::string& text : texts) out->push_back(ParseNumber(name, least, most, text));
  };
  app_->add_option_function<std::vector<std::string>>(name, store, help)
      ->type_name("N,...")
      ->allow_extra_args(false)
      ->delimiter(',');
}

void Command::Repeated(const std::string& name, const std::string& value, const std::string& help,
                       std::vector<std::string>* out) {
  app_->add_option(name, *out, help)->type_name(value)->allow_extra_args(false);
}

void Command::List(const std::string& name, const std::string& value, const std::string& help,
                   std::vector<std::string>* out) {
  app_->add_option(name, *out, help)->type_name(value)->allow_extra_args(false)->delimiter(',');
}

void Command::Words(const std::string& name, const std::string& help,
                    std::vector<std::string>* out) {
  app_->add_option(name, *out, help)->type_name("");
}

void Command::Trailing(const std::string& name, const std::string& help,
                       std::vector<std::string>* out) {
  app_->footer(fmt::format("After the options:\n  {:<28}{}\n\n{}", "-- " + name + "...", help,
                           app_->get_footer()));
  invocation_->trailing_words[app_] = out;
}

}  // namespace mssdfs

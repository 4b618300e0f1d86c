#ifndef MSSDFS_TOOLS_COMMAND_H_
#define MSSDFS_TOOLS_COMMAND_H_

#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace CLI {
class App;
}  // namespace CLI

namespace mssdfs {

// Declares a command's arguments. It keeps CLI11, which is slow to compile, in one source file.
//
// A `name` such as "--json" or "-P" is an option, and one such as "VOL" is positional. `value`
// names an option's value in the help. What `out` points at must live as long as the action does.
class Command {
 public:
  // Returns the exit status, or throws Failure.
  using Action = std::function<int()>;

  // Lets `define` add the subcommands, parses the arguments, and runs the chosen action.
  static int Main(int argc, char** argv, const std::function<void(Command&)>& define);

  Command Subcommand(const std::string& name, const std::string& summary,
                     const std::string& example, Action action);

  void Flag(const std::string& name, const std::string& help, bool* out);
  void Required(const std::string& name, const std::string& help, std::string* out);
  void Optional(const std::string& name, const std::string& value, const std::string& help,
                std::optional<std::string>* out);
  // These two leave the default in `out` when the option is absent.
  void Choice(const std::string& name, const std::vector<std::string>& choices,
              const std::string& help, std::string* out);
  void Number(const std::string& name, int least, int most, const std::string& help, int* out);
  // Several, separated by commas.
  void Numbers(const std::string& name, int least, int most, const std::string& help,
               std::vector<int>* out);
  // An option that may be given many times, with one value each time.
  void Repeated(const std::string& name, const std::string& value, const std::string& help,
                std::vector<std::string>* out);
  // The same, and each value is split at its commas.
  void List(const std::string& name, const std::string& value, const std::string& help,
            std::vector<std::string>* out);
  // Any number of positional words.
  void Words(const std::string& name, const std::string& help, std::vector<std::string>* out);
  // Every word after "--", untouched.
  void Trailing(const std::string& name, const std::string& help, std::vector<std::string>* out);

 private:
  struct Invocation;

  Command(CLI::App* app, Invocation* invocation) : app_(app), invocation_(invocation) {}

  CLI::App* app_;
  Invocation* invocation_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMAND_H_

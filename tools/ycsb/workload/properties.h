#ifndef MSSDFS_TOOLS_YCSB_WORKLOAD_PROPERTIES_H_
#define MSSDFS_TOOLS_YCSB_WORKLOAD_PROPERTIES_H_

#include <cstdint>
#include <initializer_list>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tools/ycsb/workload/property_file.h"

namespace mssdfs::ycsb {

// Layers of properties, read by type. Each Read leaves `out` alone if the key is absent, and throws
// for a bad value, naming where it was set.
class Properties {
 public:
  // Later values replace earlier ones.
  void Add(const std::vector<Property>& layer);

  void ReadCount(const std::string& key, uint64_t least, uint64_t most, uint64_t* out);
  void ReadReal(const std::string& key, double least, double most, double* out);
  void ReadBool(const std::string& key, bool* out);

  template <typename T>
  void ReadChoice(const std::string& key,
                  std::initializer_list<std::pair<std::string_view, T>> choices, T* out) {
    std::vector<std::string_view> names;
    for (const auto& choice : choices) names.push_back(choice.first);
    if (const Property* property = Find(key)) {
      *out = choices.begin()[IndexOfValue(*property, names)].second;
    }
  }

  // Null if absent. Counts as reading it.
  const Property* Find(const std::string& key);
  std::vector<Property> Unread() const;

  [[noreturn]] static void Reject(const Property& property, std::string_view problem);

 private:
  static size_t IndexOfValue(const Property& property, const std::vector<std::string_view>& names);

  std::map<std::string, Property> by_key_;
  std::set<std::string> read_keys_;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_WORKLOAD_PROPERTIES_H_

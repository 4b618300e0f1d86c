#include "ulibfs/preload/patch/scanner/unwind_table.h"

namespace mssdfs::preload {
namespace {

// Every linker writes version 1, with 32-bit fields, and distances from the table's start.
constexpr std::string_view kTableFormat = "\x01\x1b\x03\x3b";
constexpr uint64_t kCountAt = 8;
constexpr uint64_t kRowsAt = 12;

struct Row {
  int32_t function;
  int32_t description;
};

// The start of a frame description entry, in the encoding of the small and medium code models.
struct Description {
  uint32_t length;
  uint32_t common_entry;
  int32_t function;  // from this field
  uint32_t function_bytes;
};

}  // namespace

std::optional<AddressRange> FunctionAround(const ElfImage& image, uint64_t address) {
  const uint64_t table = image.unwind_table();
  if (table == 0 || !image.From(table).starts_with(kTableFormat)) return std::nullopt;
  std::optional<Row> found;
  uint64_t low = 0;
  for (uint64_t high = image.Read<uint32_t>(table + kCountAt).value_or(0); low < high;) {
    const uint64_t middle = (low + high) / 2;
    const std::optional<Row> row = image.Read<Row>(table + kRowsAt + middle * sizeof(Row));
    if (row && table + row->function <= address) {
      found = row;
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  if (!found) return std::nullopt;
  const uint64_t first = table + found->function;
  const uint64_t at = table + found->description;
  const std::optional<Description> description = image.Read<Description>(at);
  if (!description) return std::nullopt;
  // In the other encoding, both fields have 64 bits.
  const bool narrow = at + offsetof(Description, function) + description->function == first &&
                      description->function_bytes + 1 > 1;
  const uint64_t bytes = narrow ? description->function_bytes
                                : image.Read<uint64_t>(at + sizeof(Description)).value_or(0);
  const AddressRange function = {first, first + bytes};
  return function.Holds(address) ? std::optional(function) : std::nullopt;
}

}  // namespace mssdfs::preload

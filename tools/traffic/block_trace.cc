#include "tools/traffic/block_trace.h"

#include <fmt/core.h>

#include <sstream>

#include "emu/firmware/sim_device.h"
#include "tools/common/failure.h"

namespace mssdfs::traffic {
namespace {

// Returns false if the line is no request.
bool Transfer(firmware::Firmware& device, const std::string& line) {
  char word[16] = "";
  uint32_t first = 0;
  uint32_t count = 0;
  if (std::sscanf(line.c_str(), "%15s %9u %9u", word, &first, &count) != 3) return false;
  if (uint64_t{first} + count > device.profile().capacity / kPageBytes) {
    throw Failure("a peer's requests reach past the profile's capacity; raise it");
  }
  const std::string_view request = word;
  if (request == "discard") {
    device.Discard(first, count);
    return true;
  }
  // Traffic does not depend on what the pages hold.
  std::vector<firmware::PageData> pages(count);
  if (request == "read") {
    device.Read(first, pages);
    device.Wait();
  } else if (request == "metadata") {
    device.Write(first, pages, firmware::kMetadata);
  } else if (request == "journal") {
    device.Write(first, pages, firmware::kJournal);
  } else if (request == "data") {
    device.Write(first, pages, firmware::kData);
  } else {
    return false;
  }
  return true;
}

}  // namespace

firmware::Usage Replay(const BlockTrace& trace, const firmware::Profile& profile) {
  firmware::Ssd ssd(profile);
  std::optional<firmware::Usage> start;
  std::istringstream lines(trace.text);
  int number = 1;
  for (std::string line; std::getline(lines, line); number++) {
    if (line == "end" && start) return ssd.DrainedUsage() - *start;
    if (line == "start") {
      start = ssd.DrainedUsage();
    } else if (line == "flush") {
      ssd.firmware.Flush();
    } else if (line == "wait") {
      ssd.firmware.Wait();
    } else if (!line.starts_with('#') && !Transfer(ssd.firmware, line)) {
      throw Failure(fmt::format("{}:{}: not a line of a trace; remove the file to record it again",
                                trace.name, number));
    }
  }
  throw Failure(fmt::format("{}: the trace has no end; remove it to record it again", trace.name));
}

}  // namespace mssdfs::traffic

#include "ulibfs/leveldb/info_logger.h"

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string>

namespace mssdfs {
namespace {

std::string LinePrefix() {
  timespec now = {};
  clock_gettime(CLOCK_REALTIME, &now);
  tm calendar = {};
  gmtime_r(&now.tv_sec, &calendar);
  char text[80];
  const size_t length = std::strftime(text, sizeof(text), "%FT%T", &calendar);
  std::snprintf(text + length, sizeof(text) - length, ".%06ldZ %d ", now.tv_nsec / 1000, gettid());
  return text;
}

}  // namespace

void InfoLogger::Logv(const char* format, std::va_list arguments) {
  char* message = nullptr;
  if (vasprintf(&message, format, arguments) < 0) return;
  std::string line = LinePrefix() + message;
  std::free(message);
  if (line.back() != '\n') line += '\n';
  // A logger has nobody to tell of a failure.
  ulibfs_write(file_.volume(), file_.fd(), line.data(), line.size());
}

}  // namespace mssdfs

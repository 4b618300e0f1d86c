#ifndef MSSDFS_ULIBFS_LEVELDB_INFO_LOGGER_H_
#define MSSDFS_ULIBFS_LEVELDB_INFO_LOGGER_H_

#include <leveldb/env.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string>
#include <ulibfs/ulibfs.hpp>
#include <utility>

namespace mssdfs {

// LevelDB's LOG file: a line for each message, with the time in UTC and the thread's id.
class InfoLogger final : public leveldb::Logger {
 public:
  // `file` is open with O_APPEND, which keeps the lines of different threads whole.
  explicit InfoLogger(ulibfs::File file) : file_(std::move(file)) {}

  void Logv(const char* format, std::va_list arguments) override {
    char* message = nullptr;
    if (vasprintf(&message, format, arguments) < 0) return;
    std::string line = LinePrefix() + message;
    std::free(message);
    if (line.back() != '\n') line += '\n';
    // A logger has nobody to tell of a failure.
    ulibfs_write(file_.volume(), file_.fd(), line.data(), line.size());
  }

 private:
  static std::string LinePrefix() {
    timespec now = {};
    clock_gettime(CLOCK_REALTIME, &now);
    tm calendar = {};
    gmtime_r(&now.tv_sec, &calendar);
    char text[80];
    const size_t length = std::strftime(text, sizeof(text), "%FT%T", &calendar);
    std::snprintf(text + length, sizeof(text) - length, ".%06ldZ %d ", now.tv_nsec / 1000,
                  gettid());
    return text;
  }

  const ulibfs::File file_;
};

}  // namespace mssdfs

#endif  // MSSDFS_ULIBFS_LEVELDB_INFO_LOGGER_H_

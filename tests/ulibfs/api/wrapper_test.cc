#include <gmock/gmock.h>

#include <ulibfs/ulibfs.hpp>
#include <utility>

#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

class Wrapper : public testing::Test {
 protected:
  const TestImages images_{{}};
  const ulibfs::Volume volume_{images_.volume_path()};
};

TEST_F(Wrapper, WritesReadsAndNames) {
  volume_.Mkdir("/directory");
  const ulibfs::File file = volume_.Open("/directory/old", O_RDWR | O_CREAT);
  file.Write("hello, world!");
  file.WriteAt(7, "there");
  file.Truncate(12);
  volume_.Rename("/directory/old", "/directory/new");
  EXPECT_THAT(volume_.List("/directory"), testing::ElementsAre("new"));
  EXPECT_EQ(volume_.Stat("/directory/new").st_ino, file.Stat().st_ino);

  char buffer[32];
  EXPECT_EQ(std::string(buffer, file.ReadAt(7, buffer)), "there");
  EXPECT_EQ(std::string(buffer, volume_.Open("/directory/new", O_RDONLY).Read(buffer)),
            "hello, there");
  volume_.Unlink("/directory/new");
  volume_.Rmdir("/directory");
  EXPECT_THAT(volume_.List("/"), testing::IsEmpty());
}

TEST_F(Wrapper, AFileClosesWithItsLastOwner) {
  const auto is_open = [&](int fd) { return ulibfs_fcntl(volume_.get(), fd, F_GETFL) >= 0; };
  ulibfs::File kept = volume_.Open("/first", O_RDWR | O_CREAT);
  const int first = kept.fd();
  {
    ulibfs::File moved = volume_.Open("/second", O_RDWR | O_CREAT);
    kept = std::move(moved);
    EXPECT_FALSE(is_open(first));
  }
  const int second = kept.fd();
  EXPECT_TRUE(is_open(second));
  { const ulibfs::File last(std::move(kept)); }
  EXPECT_FALSE(is_open(second));
}

TEST_F(Wrapper, AFailureCarriesErrnoAndThePath) {
  EXPECT_THAT([&] { volume_.Open("/absent", O_RDONLY); },
              testing::Throws<ulibfs::Error>(testing::AllOf(
                  testing::Property(&ulibfs::Error::code, std::errc::no_such_file_or_directory),
                  testing::Property(&ulibfs::Error::what, HasSubstr("/absent")))));
  EXPECT_THAT([&] { const ulibfs::Volume volume(images_.volume_path(), "colour=blue"); },
              testing::ThrowsMessage<ulibfs::Error>(HasSubstr("colour")));
}

}  // namespace
}  // namespace mssdfs

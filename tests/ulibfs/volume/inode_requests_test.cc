// Requests that name a file by its id, which the engine and a service's client answer alike.
#include "tests/support/test_volume.h"
#include "ulibfs/api/private.h"

namespace mssdfs {
namespace {

class InodeRequests : public testing::TestWithParam<bool> {
 protected:
  static VolumeShape Shape() {
    VolumeShape shape;
    if (GetParam()) shape.service_options.emplace();
    return shape;
  }

  template <typename Request>
  long Ask(const Request& request) {
    return ulibfs_private_call(volume_, "request", Request::kOp, &request);
  }
  FileId IdOf(const char* path) {
    FileId id{};
    EXPECT_EQ(Ask(request::Identify{Target::Path(path), &id, nullptr}), 0);
    return id;
  }

  TestVolume volume_{Shape()};
};

TEST_P(InodeRequests, FollowAFileThroughRenamesAndTakeNoDescriptor) {
  ASSERT_OK(Ask(request::Mkdir{Target::In(FileId::kRoot, "directory"), 0755}));
  const FileId directory = IdOf("/directory");
  ASSERT_OK(Ask(request::Mknod{Target::In(directory, "file"), S_IFREG | 0644, 0}));
  const FileId file = IdOf("/directory/file");
  ASSERT_OK(ulibfs_rename(volume_, "/directory", "/moved"));

  ASSERT_OK(Ask(request::Chmod{Target::Inode(file), 0600}));
  ASSERT_OK(Ask(request::Link{Target::Inode(file), Target::In(directory, "second")}));
  ASSERT_OK(
      Ask(request::Rename{Target::In(directory, "file"), Target::In(FileId::kRoot, "top"), 0}));
  EXPECT_EQ(volume_.Stat("/moved/second").st_mode, S_IFREG | 0600);
  EXPECT_EQ(volume_.Stat("/top").st_nlink, 2U);
  EXPECT_EQ(volume_.Open("/top"), 3);
}

TEST_P(InodeRequests, AreStaleOnceTheFileIsGoneThoughItsNumberIsReused) {
  const int fd = volume_.Open("/file");
  const FileId file = IdOf("/file");
  const ino_t number = volume_.Stat("/file").st_ino;
  ASSERT_OK(ulibfs_unlink(volume_, "/file"));
  struct stat status = {};
  ASSERT_OK(Ask(request::Stat{Target::Inode(file), &status}));
  EXPECT_EQ(status.st_nlink, 0U);

  ASSERT_OK(ulibfs_close(volume_, fd));
  EXPECT_ERRNO(Ask(request::Stat{Target::Inode(file), &status}), ESTALE);
  ASSERT_OK(ulibfs_mkdir(volume_, "/next", 0755));
  ASSERT_EQ(volume_.Stat("/next").st_ino, number);
  EXPECT_ERRNO(Ask(request::Mkdir{Target::In(file, "below"), 0755}), ESTALE);
}

TEST_P(InodeRequests, ANamedOwnersLockOutlivesACloseButNotItsMount) {
  const Mount other(volume_.path());
  const int theirs = other.Open("/file");
  const int fd = volume_.Open("/file");
  const struct flock all = {F_WRLCK, SEEK_SET, 0, 0, 0};
  const auto lock_for = [&](uint64_t name) {
    return Ask(
        request::LockRange{fd, &all, {RangeOwner::Kind::kNamed, 4242, name}, OnConflict::kFail});
  };
  ASSERT_OK(lock_for(1));
  ASSERT_OK(ulibfs_close(volume_, volume_.Open("/file")));
  EXPECT_ERRNO(lock_for(2), EAGAIN);
  struct flock found = all;
  ASSERT_OK(ulibfs_fcntl(other, theirs, F_GETLK, &found));
  EXPECT_EQ(found.l_pid, 4242);

  volume_.Remount();
  ASSERT_OK(ulibfs_fcntl(other, theirs, F_SETLK, &all));
}

TEST_P(InodeRequests, ANamedOwnersLockDoesNotPassToTheNextFileWithItsInode) {
  const int fd = volume_.Open("/file");
  const ino_t number = volume_.Stat("/file").st_ino;
  const struct flock all = {F_WRLCK, SEEK_SET, 0, 0, 0};
  ASSERT_OK(Ask(request::LockRange{fd, &all, {RangeOwner::Kind::kNamed, 1, 1}, OnConflict::kFail}));
  ASSERT_OK(ulibfs_close(volume_, fd));
  ASSERT_OK(ulibfs_unlink(volume_, "/file"));
  const int next = volume_.Open("/next");
  ASSERT_EQ(volume_.Stat("/next").st_ino, number);
  ASSERT_OK(ulibfs_fcntl(volume_, next, F_SETLK, &all));
}

INSTANTIATE_TEST_SUITE_P(, InodeRequests, testing::Bool(),
                         [](const auto& served) { return served.param ? "Served" : "Direct"; });

}  // namespace
}  // namespace mssdfs

#ifndef ULIBFS_BASE_THREADS_RACY_COPY_H_
#define ULIBFS_BASE_THREADS_RACY_COPY_H_

#include <cstddef>
#include <cstring>

#ifdef __SANITIZE_THREAD__
extern "C" void AnnotateIgnoreReadsBegin(const char* file, int line);
extern "C" void AnnotateIgnoreReadsEnd(const char* file, int line);
#endif

namespace mssdfs {

// Copies bytes with no lock, by design. The caller must find out afterwards if they changed.
inline void CopyRacily(void* to, const void* from, size_t bytes) {
#ifdef __SANITIZE_THREAD__
  AnnotateIgnoreReadsBegin(__FILE__, __LINE__);
#endif
  std::memcpy(to, from, bytes);
#ifdef __SANITIZE_THREAD__
  AnnotateIgnoreReadsEnd(__FILE__, __LINE__);
#endif
}

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_RACY_COPY_H_

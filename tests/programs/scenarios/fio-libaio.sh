#!/bin/bash
# Writes through libaio are verified through it and by plain reads, and the other way round.
# needs: fio
# only if: fio --name=probe --ioengine=libaio --filename=/dev/zero --size=4k
# under run needs: a mount
exec bash "$(dirname "$0")/../fio-asynchronous.sh" libaio

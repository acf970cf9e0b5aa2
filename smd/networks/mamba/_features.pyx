# cython: boundscheck=False, wraparound=False, cdivision=True
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t)


cdef extern from "paper_features.h" namespace "smd" nogil:
    cdef cppclass PaperFeatures:
        void fill(
            const int32_t*, int64_t, const float*, const int32_t*, int32_t, int32_t, float*
        ) except +


def fill_rows(
    const uint8_t[:, ::1] shots,
    const int32_t[::1] cell_of,
    const float[:, ::1] site_features,
    const int32_t[:, ::1] neighbours,
    int32_t slices,
    int32_t[::1] offsets,
    int32_t[::1] cells,
    float[:, ::1] features,
):
    """Write the paper's features of each defect, with no search for pairs or links.

    `cells` and `features` have a row for each set bit of `shots`.
    """
    cdef int64_t sites = site_features.shape[0], shot, at, detector, cell, first, k, row = 0
    cdef uint64_t word
    # A bit for each cell, which sorts a shot's defects.
    cdef vector[uint64_t] order = vector[uint64_t](slices * sites // 64 + 1)
    cdef PaperFeatures paper
    with nogil:
        for shot in range(shots.shape[0]):
            for at in range(0, shots.shape[1], 8):
                word = 0
                for k in range(min(8, shots.shape[1] - at)):
                    word |= <uint64_t>shots[shot, at + k] << (8 * k)
                while word:
                    detector = 8 * at + lowest_bit(word)
                    word &= word - 1
                    if detector < cell_of.shape[0]:
                        cell = cell_of[detector]
                        order[cell >> 6] ^= <uint64_t>1 << (cell & 63)

            first = row
            for at in range(<int64_t>order.size()):
                word, order[at] = order[at], 0
                while word:
                    cells[row] = 64 * at + lowest_bit(word)
                    word &= word - 1
                    row += 1
            offsets[shot + 1] = row

            if row > first:
                paper.fill(
                    &cells[first], row - first, &site_features[0, 0], &neighbours[0, 0], sites,
                    slices - 1, &features[first, 0],
                )

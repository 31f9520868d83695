/* The inner loops of Winograd's F(4, 3) convolution in 3D (Lavin and Gray, 2016).
 *
 * A volume has the shape (batch, x, y, z, channels), and is divided into tiles of 4^3 voxels.
 * Transformed tiles have the shape (tiles, POINTS, channels). See winograd.py.
 */

#include <stdbool.h>
#include <stddef.h>

#define INLINE static inline __attribute__((always_inline))
#define POINTS 217 /* 6^3, and one unused row that avoids conflicts in the processor's cache. */
#define LANES 8
typedef float channels_t __attribute__((vector_size(4 * LANES), aligned(4)));

/* B^T reads a tile with its border of one voxel, and A reads a tile alone. */
static const float BT[6][6] = {{4, 0, -5, 0, 1, 0},  {0, -4, -4, 1, 1, 0}, {0, 4, -4, -1, 1, 0},
                               {0, -2, -1, 2, 1, 0}, {0, 2, -1, -2, 1, 0}, {0, 4, 0, -5, 0, 1}};
static const float A[6][6] = {{1, 0, 0, 0}, {1, 1, 1, 1},   {1, -1, 1, -1},
                              {1, 2, 4, 8}, {1, -2, 4, -8}, {0, 0, 0, 1}};

/* Multiply the first axis by a matrix, and make it the last axis. Three calls transform a cube. */
INLINE void multiply(const float matrix[6][6], bool transposed, int rows, int columns, int others,
                     const channels_t *in, int in_stride, channels_t *out, int out_stride) {
    for (int other = 0; other < others; other++) {
        channels_t values[6];
#pragma GCC unroll 6
        for (int column = 0; column < columns; column++)
            values[column] = in[(column * others + other) * in_stride];
#pragma GCC unroll 6
        for (int row = 0; row < rows; row++) {
            channels_t sum = {0};
#pragma GCC unroll 6
            for (int column = 0; column < columns; column++) {
                float factor = transposed ? matrix[column][row] : matrix[row][column];
                if (factor != 0) sum += factor * values[column];
            }
            out[(other * rows + row) * out_stride] = sum;
        }
    }
}

/* Find where each voxel of a tile lies in the volume. Voxels beyond the volume get -1. */
INLINE void locate(const int *shape, int tile, int side, ptrdiff_t *offsets) {
    int corner[3];
    for (int axis = 2; axis >= 0; axis--) {
        int count = (shape[axis + 1] + 3) / 4;
        corner[axis] = 4 * (tile % count) - (side - 4) / 2;
        tile /= count;
    }
    for (int x = corner[0]; x < corner[0] + side; x++)
        for (int y = corner[1]; y < corner[1] + side; y++)
            for (int z = corner[2]; z < corner[2] + side; z++) {
                bool inside = x >= 0 && y >= 0 && z >= 0 && x < shape[1] && y < shape[2] && z < shape[3];
                ptrdiff_t voxel = (((ptrdiff_t)tile * shape[1] + x) * shape[2] + y) * shape[3] + z;
                *offsets++ = inside ? voxel * (shape[4] / LANES) : -1;
            }
}

INLINE void transform(const float matrix[6][6], int side, bool transposed, channels_t *volume,
                      const int *shape, channels_t *tiles, int first, int count) {
    int groups = shape[4] / LANES, voxels = side * side * side;
    channels_t a[216], b[216], zero = {0};
    ptrdiff_t offsets[216];
    for (int tile = 0; tile < count; tile++) {
        locate(shape, first + tile, side, offsets);
        for (int group = 0; group < groups; group++) {
            channels_t *points = tiles + (ptrdiff_t)tile * POINTS * groups + group;
            if (transposed) {
                multiply(matrix, true, side, 6, 36, points, groups, a, 1);
                multiply(matrix, true, side, 6, 6 * side, a, 1, b, 1);
                multiply(matrix, true, side, 6, side * side, b, 1, a, 1);
                for (int n = 0; n < voxels; n++)
                    if (offsets[n] >= 0) volume[offsets[n] + group] += a[n];
            } else {
                for (int n = 0; n < voxels; n++)
                    a[n] = offsets[n] >= 0 ? volume[offsets[n] + group] : zero;
                multiply(matrix, false, 6, side, side * side, a, 1, b, 1);
                multiply(matrix, false, 6, side, 6 * side, b, 1, a, 1);
                multiply(matrix, false, 6, side, 36, a, 1, points, groups);
            }
        }
    }
}

/* "read" fills `count` tiles from the volume. "add" is its transpose, and adds them to the volume. */
#define ARGUMENTS channels_t *volume, const int *shape, channels_t *tiles, int first, int count
void read_input(ARGUMENTS) { transform(BT, 6, false, volume, shape, tiles, first, count); }
void add_to_input(ARGUMENTS) { transform(BT, 6, true, volume, shape, tiles, first, count); }
void read_output(ARGUMENTS) { transform(A, 4, false, volume, shape, tiles, first, count); }
void add_to_output(ARGUMENTS) { transform(A, 4, true, volume, shape, tiles, first, count); }

/* For each point: c += a b, or c = a b. The strides count floats. Rows come in fours, and columns
 * in sixteens. */
void products(int rows, int columns, int depth, bool add, const float *a, const int *a_strides,
              const float *b, const int *b_strides, float *c, const int *c_strides) {
    const ptrdiff_t a_row = a_strides[1], a_step = a_strides[2], b_step = b_strides[1];
    for (int point = 0; point < 216; point++, a += a_strides[0], b += b_strides[0], c += c_strides[0])
        for (int row = 0; row < rows; row += 4)
            for (int column = 0; column < columns; column += 2 * LANES) {
                channels_t sums[4][2] = {0};
#pragma GCC unroll 4
                for (int r = 0; r < 4; r++) {
                    __builtin_prefetch(c + c_strides[0] + (row + r) * c_strides[1] + column, 1);
                    if (!add) __builtin_prefetch(a + a_strides[0] + (row + r) * a_row + column);
                }
#pragma GCC unroll 4
                for (int k = 0; k < depth; k++) {
                    const channels_t *right = (const channels_t *)(b + k * b_step + column);
#pragma GCC unroll 4
                    for (int r = 0; r < 4; r++) {
                        float left = a[(row + r) * a_row + k * a_step];
                        sums[r][0] += left * right[0];
                        sums[r][1] += left * right[1];
                    }
                }
#pragma GCC unroll 4
                for (int r = 0; r < 4; r++) {
                    channels_t *target = (channels_t *)(c + (row + r) * c_strides[1] + column);
                    target[0] = add ? target[0] + sums[r][0] : sums[r][0];
                    target[1] = add ? target[1] + sums[r][1] : sums[r][1];
                }
            }
}

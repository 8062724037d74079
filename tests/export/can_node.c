/* Takes frames and gives their results. After a whole sample it takes an output, and gives both back. */

#include <stdio.h>

#include "cellgauge_frames.h"

#ifdef FULL
#define RECEIVE cellgauge_receive_full
#define PUBLISH cellgauge_publish_full
#define FRAMES CELLGAUGE_FULL_ESTIMATE_FRAMES
#else
#define RECEIVE cellgauge_receive
#define PUBLISH cellgauge_publish
#define FRAMES CELLGAUGE_ESTIMATE_FRAMES
#endif

int main(void)
{
    cellgauge_receiver receiver;
    cellgauge_frame frame;
    cellgauge_receiver_init(&receiver);
    for (uint8_t counter = 0u; fread(&frame, sizeof frame, 1u, stdin) == 1u;) {
        const uint8_t result = (uint8_t)RECEIVE(&receiver, &frame);
        fwrite(&result, 1u, 1u, stdout);
        if (result == CELLGAUGE_FRAME_ENDS_SAMPLE) {
            cellgauge_output output;
            cellgauge_frame answer[FRAMES];
            if (fread(&output, sizeof output, 1u, stdin) != 1u) {
                return 1;
            }
            PUBLISH(&output, receiver.time_us, counter++, answer);
            fwrite(&receiver.sample, sizeof receiver.sample, 1u, stdout);
            fwrite(&receiver.temperature_min_c, sizeof(cellgauge_real), 1u, stdout);
            fwrite(&receiver.temperature_max_c, sizeof(cellgauge_real), 1u, stdout);
            fwrite(answer, sizeof answer, 1u, stdout);
        }
    }
    return 0;
}

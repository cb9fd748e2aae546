/* The yardstick that only copies: relay FROM_PORT TO_PORT [segment], on loopback. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/udp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { BATCH = 1024, SLOT = 2048, MAX_SEGMENTS = 64, MAX_SEGMENTED_BYTES = 65000 };
static char buffers[BATCH][SLOT];
static struct iovec vectors[BATCH];
static struct mmsghdr messages[BATCH], runs[BATCH];
static union { struct cmsghdr header; char bytes[CMSG_SPACE(sizeof(uint16_t))]; } controls[BATCH];

static struct sockaddr *loopback(const char *port) {
    static struct sockaddr_in address = {.sin_family = AF_INET};
    address.sin_port = htons(atoi(port));
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return (struct sockaddr *)&address;
}

/* Makes one message of each run of equal sizes, and returns how many. */
static int segment(int count) {
    int made = 0;
    for (int first = 0, n; first < count; first += n, made++) {
        size_t size = vectors[first].iov_len;
        for (n = 1; first + n < count && n < MAX_SEGMENTS; n++)
            if (vectors[first + n].iov_len != size || (n + 1) * size > MAX_SEGMENTED_BYTES) break;
        struct cmsghdr *control = &controls[made].header;
        *control = (struct cmsghdr){CMSG_LEN(sizeof(uint16_t)), SOL_UDP, UDP_SEGMENT};
        *(uint16_t *)CMSG_DATA(control) = size;
        runs[made].msg_hdr = (struct msghdr){.msg_iov = &vectors[first], .msg_iovlen = n,
            .msg_control = control, .msg_controllen = n > 1 ? sizeof controls[made] : 0};
    }
    return made;
}

int main(int argc, char **argv) {
    int in = socket(AF_INET, SOCK_DGRAM, 0), out = socket(AF_INET, SOCK_DGRAM, 0), size = 8 << 20;
    if (setsockopt(in, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size))
        setsockopt(in, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    if (argc < 3 || bind(in, loopback(argv[1]), sizeof(struct sockaddr_in))
        || connect(out, loopback(argv[2]), sizeof(struct sockaddr_in)))
        return 2;
    for (int i = 0; i < BATCH; i++) {
        vectors[i] = (struct iovec){buffers[i], SLOT};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    fputs("ready\n", stderr);
    for (;;) {
        int count = recvmmsg(in, messages, BATCH, MSG_WAITFORONE, NULL);
        for (int i = 0; i < count; i++) vectors[i].iov_len = messages[i].msg_len;
        struct mmsghdr *outgoing = argc > 3 ? runs : messages;
        for (int done = 0, all = argc > 3 ? segment(count) : count; done < all;) {
            int sent = sendmmsg(out, outgoing + done, all - done, 0);
            if (sent < 0 && errno != ECONNREFUSED) return 1;
            done += sent > 0 ? sent : 0;
        }
        for (int i = 0; i < count; i++) vectors[i].iov_len = SLOT;
    }
}
